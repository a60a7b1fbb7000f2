"""What becomes of a provisional earthquake's address, and of a record with a wrong time."""

from datetime import timedelta

from labsync.config import Lab
from labsync.web.app import create_app
from tests.support import WHEN, synthetic_evt

OLD, EARLIER, NEW = "20210304050607P", "20210304050606P", "20210304050603"


def test_an_address_follows_its_records_and_a_wrong_time_is_marked(home):
    home.load("code,lat,lon\nA,4.6,-74.1\nB,4.7,-74.1\nC,4.5,-74.1\nD,4.5,-74.2\n")
    late = synthetic_evt(WHEN + timedelta(minutes=9), "D")
    home.ingest(synthetic_evt(station="A"), synthetic_evt(station="B"), late)
    site = create_app(Lab.load(home.path)).test_client()
    assert site.get(f"/earthquakes/{OLD}").status_code == 200

    home.ingest(synthetic_evt(WHEN - timedelta(seconds=1), "C"))
    assert site.get(f"/earthquakes/{OLD}").location == f"/earthquakes/{EARLIER}"

    home.load("time,lat,lon,mag\n2021-03-04 05:06:03,4.4,-74.0,5.0\n")
    home("rebuild")
    for path in (
        "/earthquakes/{}",
        "/earthquakes/{}/report.pdf?lang=es",
        "/api/earthquakes/{}/traces?component=T",
        "/download/earthquakes/{}/bundle.zip?format=asa&format=sac",
    ):
        for old in (OLD, EARLIER):
            reply = site.get(path.format(old))
            assert (reply.status_code, reply.location) == (302, path.format(NEW))
    for never in ("20210304040607P", "20211304050607P", "20210304050607H"):
        assert site.get(f"/earthquakes/{never}").status_code == 404
    assert home("earthquakes", OLD, "--json")[0]["id"] == NEW
    assert "was replaced by" in home("withdraw", OLD, "--why", "not that one", exits=2)

    records = {code: row["sha256"] for code, row in home.by_station().items()}
    home("edit", records["D"], "attach", "--earthquake", NEW, "--why", "same waveform")
    traces = site.get(f"/api/earthquakes/{NEW}/traces").json["traces"]
    assert {t["station"]: (t["is_timed"], round(t["times"][0])) for t in traces} == {
        "A": (True, 4),
        "B": (True, 4),
        "C": (True, 3),
        "D": (False, 0),
    }
    marked = [
        c for c, key in records.items() if "wrong time" in site.get(f"/records/{key}?lang=en").text
    ]
    assert marked == ["D"]

    home("undo", 2, "--why", "a wrong list")
    assert site.get(f"/earthquakes/{EARLIER}").status_code == 200
