"""What operators do to the catalog. Each edit is a file in the archive, so a rebuild repeats it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, TypeVar

from msgspec import UNSET, Struct, UnsetType

from fieldd import documents
from fieldd.finding import Finding
from fieldd.record import RecordType
from labsync.formats.base import ReadOptions
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import StationEpoch
from labsync.model.listed import EarthquakeKind, Listed
from labsync.model.review import Basis, Decision, Window


class Edit(Struct, frozen=True, kw_only=True, tag_field="kind"):
    version: int = documents.VERSION
    time: datetime
    who: str
    why: str = ""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class StationImport(Edit, frozen=True, tag="stations"):
    stations: tuple[StationEpoch, ...]


class EarthquakeImport(Edit, frozen=True, tag="earthquakes"):
    earthquakes: tuple[Listed, ...]
    by_agency: bool = False  # from its FDSN service
    typed: bool = False  # by an operator, into a form


class DesignImport(Edit, frozen=True, tag="design"):
    spectra: tuple[DesignSpectrum, ...]


class Attachment(Edit, frozen=True, tag="attach"):
    record: str
    earthquake: str | None  # None detaches
    earthquake_time: datetime | None = None  # finds it again if another earthquake replaces it
    automatic: bool = False  # hands the choice back to the program
    # Unset is not written, so an edit that lacks it is repaired from the catalog byte for byte.
    earthquake_kind: EarthquakeKind | UnsetType = UNSET


class Reclassification(Edit, frozen=True, tag="reclassify"):
    record: str
    attribute: RecordType


class Retiming(Edit, frozen=True, tag="retime"):
    record: str
    start: datetime | None  # None undoes it


class HourShift(Edit, frozen=True, tag="hours"):
    """One correction for many records, so that it is also undone as one."""

    hours: int
    starts: dict[str, datetime]  # each record's, corrected

    def retimings(self) -> list[Retiming]:
        return [
            Retiming(time=self.time, who=self.who, why=self.why, record=record, start=start)
            for record, start in self.starts.items()
        ]


class Refiltering(Edit, frozen=True, tag="refilter"):
    """A record's own filter and window. With nothing set, it goes back to the lab's recipe."""

    record: str
    recipe: str | None = None
    highpass: float | None = None
    lowpass: float | None = None
    order: int | None = None
    window_s: Window | UnsetType = UNSET


class Reviewing(Edit, frozen=True, tag="review"):
    """An analyst's verdict. It applies for as long as the record's result has this basis."""

    record: str
    verdict: Decision
    channels: tuple[int, ...]  # their indices; empty for the whole record
    basis: Basis


class Move(Edit, frozen=True, tag="move"):
    record: str
    files: tuple[str, ...]  # all that made the record then
    station: str


class FileWithdrawal(Edit, frozen=True, tag="withdraw-file"):
    """A withdrawal of files. Their originals stay in the archive, and make no record."""

    files: tuple[str, ...]


class UploadedFile(Struct, frozen=True, omit_defaults=True):
    name: str
    fate: Literal["taken", "reread", "known", "used", "skipped", "refused"]
    sha256: str = ""
    options: ReadOptions | None = None  # in place of those that it first came with
    finding: Finding | None = None


class Upload(Edit, frozen=True, tag="upload"):
    """An operator's upload.

    If it is undone, its files make no record, unless a station has sent them too.
    """

    files: tuple[UploadedFile, ...]


class RowWithdrawal(Edit, frozen=True, tag="withdraw-station"):
    code: str
    starts: tuple[datetime | None, ...]  # of its rows in the station table


class Renaming(Edit, frozen=True, tag="rename"):
    old: str
    new: str


class Undoing(Edit, frozen=True, tag="undo"):
    undoes: int


class Acknowledgement(Edit, frozen=True, tag="acknowledge"):
    alarm: str


class Requesting(Edit, frozen=True, tag="request"):
    request: documents.RemoteRequest


RecordEdit = Attachment | Reclassification | Retiming | Refiltering | Reviewing | Move
TableEdit = StationImport | RowWithdrawal | Renaming
AnyEdit = (
    RecordEdit
    | TableEdit
    | EarthquakeImport
    | DesignImport
    | FileWithdrawal
    | HourShift
    | Undoing
    | Upload
    | Acknowledgement
    | Requesting
)


E = TypeVar("E", bound=Edit)


def last_of(edits: Sequence[Edit], kind: type[E]) -> E | None:
    return next((edit for edit in reversed(edits) if isinstance(edit, kind)), None)
