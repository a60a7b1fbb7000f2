"""The finished visits."""

from sqlite_utils import Database

from fieldd.common.database import bodies, insert, to_json
from fieldd.common.times import iso
from fieldd.documents import Alarm, Checkup, Visit
from fieldd.forms.typed import typed_on_visit
from fieldd.store import alarms
from fieldd.store.ledger import tell_lab


def add_visit(db: Database, visit: Visit) -> None:
    keep_visit(db, visit)
    tell_lab(db, visit)


def keep_visit(db: Database, visit: Visit) -> None:
    row = {"id": visit.id, "started": iso(visit.started), "body": to_json(visit)}
    insert(db, "visits", row, "IGNORE")


def oldest_first(db: Database) -> list[Visit]:
    return bodies(db, Visit, "SELECT body FROM visits ORDER BY started")


def typed_alarms(db: Database) -> list[Alarm]:
    """Return the faults on the visits' forms that no later form or reading has cleared."""
    found: list[Alarm] = []
    checkups: list[Checkup] = alarms.checkups(db)
    for visit in oldest_first(db):
        wrong, covered = typed_on_visit(visit, time := visit.ended or visit.started)
        found += [Alarm(f"{visit.id}:{f.code}", visit.recorder, f, time) for f in wrong]
        checkups += covered
    return [
        alarm
        for alarm in found
        if not any(
            (checkup.recorder, checkup.topic)
            == (alarm.recorder, alarm.finding.code.partition(".")[0])
            and checkup.time > alarm.raised
            and alarm.finding.code not in checkup.unknown
            for checkup in checkups
        )
    ]
