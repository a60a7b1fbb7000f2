"""A lab that holds a client's record, and the people who come to its site."""

import io
import json
import shutil
from contextlib import contextmanager
from datetime import timedelta

import numpy as np

from fieldd.common.durable import sha256_of
from fieldd.documents import CardEvent, CardLog, PreliminaryPeaks, Reading, Visit
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from fieldd.status import Status
from labsync.archive import accounts, earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import recent
from labsync.intake import editing, filing, restricting, uploading
from labsync.products.report.document import report_pdf
from labsync.products.report.situation import situation_of
from labsync.web import logins
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.web.walk import PHOTO
from tests.support import WHEN

HOUR = timedelta(hours=1)
NOW = WHEN + 2 * HOUR
# TOWER is one client's, and OPEN's rock reference. PLANT is another client's.
STATIONS = """code,network,lat,lon,soil,reference
OPEN,,4.8,-74,clay,TOWER
TOWER,CL,4.81,-74,rock,
PLANT,,4.82,-74,clay,
"""
QUAKES = f"""time,lat,lon,depth,mag
{WHEN:%FT%TZ},4.6,-74,10,6.0
{WHEN + HOUR:%FT%TZ},4.61,-74,10,5.0
"""
DESIGN = "station,period,sa_gal\n" + "".join(
    f"{code},{period},{gal}\n"
    for code in ("OPEN", "TOWER")
    for period, gal in ((0, 40), (0.2, 90), (1, 90), (4, 20))
)
FILE_NAME, REASON = "secreto.evt", "a private reason"


def build(home, gain, draws):
    """Make the lab. Only the samples of TOWER's record of the main shock depend on `gain`."""
    start = WHEN + timedelta(seconds=4)
    gal = gain * np.array(ground_motion(Shaking(5, 20, None, round(gain)), 50, 2, 18))
    secret = write_evt(gal, 50, start, station="TOWER")
    with inline_lab(home) as lab:
        for table in (STATIONS, QUAKES, DESIGN):
            lab.load(table)
        for code, time, size in (
            ("OPEN", start, 1.0),
            ("OPEN", start + HOUR, 0.5),
            ("TOWER", start + HOUR, 0.4),
            ("PLANT", start + HOUR, 0.6),
        ):
            lab.ingest(write_evt(size * np.array(GAL), 50, time, station=code))
        # Smaller than the record's own, so that both are shown: these on the Now page.
        peaks = dict(zip("LTV", (np.abs(gal).max(axis=1) / 9).round(3).tolist(), strict=True))
        event = CardEvent(1, start, 20, FILE_NAME, "earthquake", sha256_of(secret), True)
        lab.report(
            "TOWER",
            NOW,
            readings=(Reading(NOW, "r", Status(battery_v=12.7)),),
            first_words=(PreliminaryPeaks("r", start, start, start + HOUR / 180, peaks),),
            cards=(CardLog("c1", "r", "7", events=(event,)),),
            visits=(Visit("v1", "r", "altus", NOW, {}),),
        )
        given = {"why": REASON, "station": "TOWER"}
        upload = uploading.upload(lab.lab, lab.db, [(FILE_NAME, io.BytesIO(secret))], given, "duty")
        lab.settle()
        corner = {"highpass": "0.25", "why": REASON}
        editing.change_record(lab.lab, lab.db, sha256_of(secret), "refilter", corner, "duty")
        rows = {(row.station, row.earthquake): row.sha256 for row in lab.records()}
        main, later = (earthquakes.find(lab.db, f"{t:%Y%m%d%H}") for t in (WHEN, WHEN + HOUR))
        assert rows["TOWER", main.id] == sha256_of(secret)
        values = {
            "record": [sha256_of(secret), rows["OPEN", main.id]],
            "station": ["TOWER", "OPEN"],
            "quake": [main.id, later.id],
            "report": [_issue(lab, main, draws)],
            "upload": [upload.number],
            "request": [edit_log.count(lab.db)],
            "year": [WHEN.year],
            "search": ["station=TOWER", "min_pga=1&sort=-pga", "text=secreto", "min_arias_cm_s=9"],
        }
        filing.add_photos(lab.lab, lab.db, "OPEN", [("gate.png", PHOTO)], "", "duty")
        restricting.restrict(lab.lab, lab.db, "station", "PLANT", "duty", "its contract")
        restricting.grant(lab.lab, lab.db, "other", "station", "PLANT", "duty", "its contract")
    for role, names in {"operator": ["duty"], "reader": ["client", "other"]}.items():
        (home / accounts.FILES[role]).write_text(json.dumps({n: f"no hash {n}" for n in names}))
    (home / "session.key").write_bytes(b"the same in every lab")
    return values


def _issue(lab, quake, draws):
    situation, facts = (
        situation_of(lab.lab, lab.db, quake.id),
        recent.report_facts_of(lab.db, quake),
    )
    pdf = report_pdf(lab.lab, lab.db, situation, 1) if draws else situation.summary().encode()
    report = earthquake_reports.EarthquakeReport(
        **{"series": earthquake_reports.new_series(facts), "number": 1, "time": NOW},
        **{"facts": facts, "changes": (), "absorbed": (), "recipients": (), "url": ""},
        subject=situation.headline(),
        text=situation.summary(),
        is_synthetic=False,
        pdf_sha256=sha256_of(pdf),
    )
    earthquake_reports.store(lab.lab, report, pdf)
    return report.name


class Site:
    """A copy of a lab, with one running site for all its visitors."""

    def __init__(self, inline, values):
        self.inline, self.lab, self.db = inline, inline.lab, inline.db
        self.values, self.app = values | {"token": ["none"]}, create_app(inline.lab)
        self.app.testing = True  # so that a failure shows its cause
        self.secret, self.quake = values["record"][0], values["quake"][0]

    def visitor(self, name=None):
        client = self.app.test_client()
        with client.session_transaction() as session:
            session.update(logins.begin(self.lab, name) if name else {}, csrf="token")
        return client

    def name_of(self, kind):
        names = {"network": "CL", "station": "TOWER", "earthquake": self.quake}
        return names.get(kind, self.secret)

    def restrict(self, kind, until=""):
        """Restrict the secret record, and grant it to its client."""
        name = self.name_of(kind)
        restricting.restrict(self.lab, self.db, kind, name, "duty", REASON, until)
        restricting.grant(self.lab, self.db, "client", kind, name, "duty", REASON)


@contextmanager
def site_from(built, home):
    shutil.copytree(built[0], home)
    with inline_lab(home) as inline:
        yield Site(inline, built[1])
