"""A station whose only record has a wrong clock is listed, though the record is not served."""

from datetime import timedelta

from fieldd.common.durable import sha256_of
from fieldd.record import Origin
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN


def test_the_station_is_listed_and_the_reason_is_given(tmp_path):
    data = naming(Origin(WHEN, 17.1, -99.2, 20, 5.0), "D", WHEN - timedelta(hours=5), GAL[:, :500])
    with inline_lab(tmp_path) as lab:
        lab.ingest(data)
        lab.settle()
    site = create_app(lab.lab).test_client()
    query = "/fdsnws/station/1/query?sta=D&level=response"
    listed = site.get(f"{query}&includeavailability=true").text
    assert listed.count("<Channel ") == 3 and ">17.5</Latitude>" in listed
    assert "DataAvailability" not in listed
    assert site.get(f"{query}&matchtimeseries=true").status_code == 204
    query = "/fdsnws/dataselect/1/query?sta=D&start=2021-01-01&end=2022-01-01"
    assert site.get(query).status_code == 204
    assert "Records of D are not served" in site.get(f"{query}&nodata=404").text
    for page in ("/stations/D", f"/records/{sha256_of(data)}"):
        assert "FDSN does not serve" in site.get(page).text
