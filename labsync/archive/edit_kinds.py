"""What operators do to the catalog. Each edit is a file in the archive, so a rebuild repeats it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, TypeVar

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from fieldd import documents
from fieldd.finding import Finding
from fieldd.record import RecordType
from labsync.formats.base import ReadOptions
from labsync.model.access import Scope
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import Calibration, Placement
from labsync.model.ground_motion import TabulatedModel
from labsync.model.listed import EarthquakeKind, Listed
from labsync.model.owners import Ownership
from labsync.model.review import Basis, Decision, Window
from labsync.model.station_files import FileEntry

MOST_EFFECTS = 10  # that an entry keeps; chosen to keep the history quick to read


class StationEffect(Struct, frozen=True, tag="station"):
    before: StationEpoch | None
    after: StationEpoch | None


class EarthquakeEffect(Struct, frozen=True, tag="earthquake"):
    before: Listed | None
    after: Listed | None


class SpectrumEffect(Struct, frozen=True, tag="spectrum"):
    before: DesignSpectrum | None
    after: DesignSpectrum | None


class OwnerEffect(Struct, frozen=True, tag="owner"):
    before: Ownership | None
    after: Ownership | None


class RecordEffect(Struct, frozen=True, tag="record"):
    sha256: str  # of one of its files
    before: dict[str, str]  # empty while the file is in no record
    after: dict[str, str]


Effect = StationEffect | EarthquakeEffect | SpectrumEffect | OwnerEffect | RecordEffect


class Edit(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """What somebody said. It never holds what merely followed from the catalog of that moment."""

    version: int = documents.VERSION
    time: datetime
    who: str
    why: str = ""
    along: "tuple[AnyEdit, ...] | UnsetType" = UNSET  # of other kinds, made by the same action
    # What it changed when it was made, for people to read. One past the most stands for the rest.
    effects: tuple[Effect, ...] | UnsetType = UNSET

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class StationImport(Edit, frozen=True, tag="stations"):
    stations: tuple[StationEpoch, ...]
    amends: bool | UnsetType = UNSET  # the rows are the table's own; if unset, each replaces one


class EarthquakeImport(Edit, frozen=True, tag="earthquakes"):
    earthquakes: tuple[Listed, ...]
    by_agency: bool = False  # from its FDSN service
    typed: bool = False  # by an operator, into a form
    polled: bool | UnsetType = UNSET  # the rows are what its service had not said before


class DesignImport(Edit, frozen=True, tag="design"):
    spectra: tuple[DesignSpectrum, ...]


class ModelImport(Edit, frozen=True, tag="models"):
    models: tuple[TabulatedModel, ...]


class OwnerImport(Edit, frozen=True, tag="owners"):
    owners: tuple[Ownership, ...]


class ModelChoice(Edit, frozen=True, tag="choose-model"):
    earthquake: str
    model: str | None  # None hands the choice back to the program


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
    kept: tuple[str, ...] | UnsetType = UNSET  # what it does not set, but leaves as it was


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
    again: bool = False  # another upload took it, and this one keeps it if that is undone


class Upload(Edit, frozen=True, tag="upload"):
    """An operator's upload.

    If it is undone, its files make no record, unless a station has sent them too.
    """

    files: tuple[UploadedFile, ...]


class RowWithdrawal(Edit, frozen=True, tag="withdraw-station"):
    code: str
    starts: tuple[datetime | None, ...]  # of its rows in the station table
    every_row: bool | UnsetType = UNSET  # whichever it has by then


class Renaming(Edit, frozen=True, tag="rename"):
    old: str
    new: str


class Undoing(Edit, frozen=True, tag="undo"):
    undoes: int


class Acknowledgement(Edit, frozen=True, tag="acknowledge"):
    alarm: str


class Requesting(Edit, frozen=True, tag="request"):
    request: documents.RemoteRequest


class Filing(Edit, frozen=True, tag="station-file"):
    """A change in some stations' files: contacts, access notes, state, tasks or photos."""

    stations: tuple[FileEntry, ...]


class Equipping(Edit, frozen=True, tag="equipment"):
    """Moves and calibrations of equipment. Some moves change the station table."""

    placements: tuple[Placement, ...] = ()
    calibrations: tuple[Calibration, ...] = ()
    accepts: tuple[str, ...] = ()  # this and the next are the ids of visits' proposals
    declines: tuple[str, ...] = ()


class AccessEdit(Edit, frozen=True, kw_only=True):
    """A change in who may see records. It replaces what was said of the same scope and reader."""

    scope: Scope
    reader: str = ""  # blank for a restriction
    other_names: tuple[str, ...] = ()  # under which that was said, such as a station's former code


class Restricting(AccessEdit, frozen=True, kw_only=True, tag="restrict"):
    until: datetime | None = None
    until_reviewed: bool = False


class Lifting(AccessEdit, frozen=True, tag="lift"):
    pass


class Granting(AccessEdit, frozen=True, tag="grant"):
    pass


class Revoking(AccessEdit, frozen=True, tag="revoke"):
    pass


AnyAccessEdit = Restricting | Lifting | Granting | Revoking
RecordEdit = Attachment | Reclassification | Retiming | Refiltering | Reviewing | Move
TableEdit = StationImport | RowWithdrawal | Renaming | Equipping
TABLE_KINDS = ("stations", "withdraw-station", "rename", "equipment")
# Only operators see these entries, and their undoings, whatever is restricted.
PRIVATE_KINDS = ("station-file", "equipment")
AnyEdit = (
    RecordEdit
    | TableEdit
    | AnyAccessEdit
    | EarthquakeImport
    | DesignImport
    | ModelImport
    | OwnerImport
    | ModelChoice
    | FileWithdrawal
    | HourShift
    | Undoing
    | Upload
    | Acknowledgement
    | Requesting
    | Filing
)


E = TypeVar("E", bound=Edit)


def parts_of(edit: AnyEdit) -> tuple[AnyEdit, ...]:
    return edit, *(edit.along or ())


def as_one(edits: Sequence[AnyEdit]) -> AnyEdit:
    """Return the edits of one action, each of another kind, as one entry of the first's kind."""
    return replace(edits[0], along=tuple(edits[1:]) or UNSET)


def last_of(edits: Sequence[Edit], kind: type[E]) -> E | None:
    return next((edit for edit in reversed(edits) if isinstance(edit, kind)), None)
