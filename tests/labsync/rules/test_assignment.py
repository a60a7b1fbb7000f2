from datetime import UTC, datetime

import pytest

from labsync.model.epochs import StationEpoch
from labsync.rules.assignment import AssignmentEvidence, Identity, assign_station

MOVE = datetime(2020, 1, 1, tzinfo=UTC)
OLD, NEW = (datetime(year, 6, 1, tzinfo=UTC) for year in (1990, 2021))
TABLE = [
    StationEpoch("ACAJ", key=1, end=MOVE),
    StationEpoch("CHIL", key=1, start=MOVE),
    StationEpoch("CNIÑO", instrument="ETNA", serial="0112"),
    StationEpoch("CHAP", key=14),
    StationEpoch("CENA"),
    StationEpoch("TWIN1", serial="7"),
    StationEpoch("TWIN2", serial="7"),
]
CONFLICT, UNLISTED = "station.conflict", "station.not_in_table"


def sent(*stations, **more):
    return AssignmentEvidence(senders=stations, **more)


@pytest.mark.parametrize(
    ("file", "said", "code", "basis", "found"),
    [
        (Identity("cena"), sent(), "CENA", "header", []),
        (Identity("CNINO"), sent(), "CNIÑO", "header", []),
        (Identity("New place"), sent(), "NEW-PLACE", "header", [UNLISTED]),
        (Identity(), sent(), "UNKNOWN", "header", [UNLISTED]),
        (Identity("KEY31", 31), sent(), "KEY31", "header", [UNLISTED]),
        (Identity("KEY31", 31), sent("CENA"), "CENA", "sender", []),
        (Identity("CHAP"), sent("CENA"), "CENA", "sender", [CONFLICT]),
        # The table's row for the recorder, at the record's date
        (Identity("ACAJ", 1, time=OLD), sent("CHIL"), "ACAJ", "recorder", [CONFLICT]),
        (Identity("ACAJ", 1, time=NEW), sent("CHIL"), "CHIL", "recorder", [CONFLICT]),
        (Identity(serial="112", instrument="K2"), sent("CENA"), "CNIÑO", "recorder", [CONFLICT]),
        (Identity(serial="112", instrument="DCA-333"), sent("CENA"), "CENA", "sender", []),
        (Identity(serial="0"), sent("CENA"), "CENA", "sender", []),
        (Identity(serial="7"), sent("TWIN2"), "TWIN2", "recorder", []),
        (Identity(serial="7"), sent("CENA"), "CENA", "sender", [CONFLICT] * 2),
        (Identity("CENA", 14), sent("CENA"), "CENA", "sender", [CONFLICT]),  # two stations' key
        # A moved recorder sends its old records again
        (Identity("CENA"), sent("CENA", "CHAP"), "CENA", "sender", [CONFLICT]),
        (Identity("CENA"), sent("CHAP", "CENA"), "CENA", "sender", [CONFLICT]),
        (Identity(), sent("CENA", "CHAP"), "CENA", "sender", [CONFLICT]),
        (Identity("CENA", time=OLD), sent("CHIL"), "CENA", "header", [CONFLICT]),
        # People
        (Identity("X"), sent(typed="CENA"), "CENA", "operator", ["station.other_name"]),
        (Identity(), sent("CHAP", typed="CENA"), "CENA", "operator", [CONFLICT]),
        (Identity("CHAP"), sent("CHAP", typed="CENA"), "CHAP", "sender", [CONFLICT]),
        (Identity(key=1, time=OLD), sent(typed="CENA"), "ACAJ", "recorder", [CONFLICT]),
        (Identity(key=1, time=OLD), sent(moved="CENA"), "CENA", "edit", ["station.moved"]),
        (Identity("TYPO"), sent("TYPO", renames={"TYPO": "CENA"}), "CENA", "sender", []),
    ],
)
def test_the_strongest_evidence_decides(file, said, code, basis, found):
    answer = assign_station(TABLE, file, said)
    assert (answer.code, answer.basis, [f.code for f in answer.findings]) == (code, basis, found)


def test_a_conflict_names_both_stations_and_both_sources_in_both_languages():
    [finding] = assign_station(TABLE, Identity("", 1, time=OLD), sent("CENA")).findings
    assert finding.level == "warning"
    assert all(words in finding.message for words in ("ACAJ", "CENA", "table's row", "sent it"))
    assert "que lo envió" in finding.message_es
