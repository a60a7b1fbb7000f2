"""What operators do to the catalog. Each edit is a file in the archive, so a rebuild repeats it."""

from collections.abc import Sequence
from datetime import datetime
from typing import TypeVar

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import from_json, rows
from fieldd.record import Attribute, Origin
from fieldd.uplink import documents
from labsync.stations import StationEpoch


class Edit(Struct, frozen=True, kw_only=True, tag_field="kind"):
    version: int = documents.VERSION
    time: datetime
    who: str
    why: str = ""


class StationImport(Edit, frozen=True, tag="stations"):
    stations: tuple[StationEpoch, ...]


class Listed(Struct, frozen=True):
    """An earthquake in an agency's list. With no origin, it is withdrawn."""

    origin: Origin | None
    agency_id: str | None = None
    id: str = ""  # ours, which stays through revisions


class EarthquakeImport(Edit, frozen=True, tag="earthquakes"):
    earthquakes: tuple[Listed, ...]


class Attachment(Edit, frozen=True, tag="attach"):
    record: str
    earthquake: str | None  # None detaches
    earthquake_time: datetime | None = None  # finds it again if its id gives way to an agency's
    automatic: bool = False  # hands the choice back to the program


class Reclassification(Edit, frozen=True, tag="reclassify"):
    record: str
    attribute: Attribute


class Retiming(Edit, frozen=True, tag="retime"):
    record: str
    start: datetime | None  # None undoes it


class Refiltering(Edit, frozen=True, tag="refilter"):
    """With nothing set, the record goes back to the lab's recipe."""

    record: str
    recipe: str | None = None
    highpass: float | None = None
    lowpass: float | None = None
    order: int | None = None


class Acknowledgement(Edit, frozen=True, tag="acknowledge"):
    alarm: str


RecordEdit = Attachment | Reclassification | Retiming | Refiltering
AnyEdit = RecordEdit | StationImport | EarthquakeImport | Acknowledgement


def edits_of(db: Database, record: str) -> list[RecordEdit]:
    """In order, including those made to a part before it was joined."""
    sql = "SELECT body FROM edits JOIN files ON target = sha256 WHERE record = ? ORDER BY number"
    return [from_json(row["body"], RecordEdit) for row in rows(db, sql, [record])]  # type: ignore[arg-type]


E = TypeVar("E", bound=Edit)


def last_of(edits: Sequence[Edit], kind: type[E]) -> E | None:
    return next((edit for edit in reversed(edits) if isinstance(edit, kind)), None)
