"""The JSON documents that pass between a station and the lab.

Readers ignore keys they do not know, so a key can be added without a new version.
"""

import hashlib
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgspec
from msgspec import Struct

from fieldd.common.language import Phrase, current_language
from fieldd.finding import Finding
from fieldd.record import RecordType
from fieldd.status import Status

VERSION = 1
INCOMING, RECEIPTS = "incoming", "receipts"
USB_FOLDER = "fieldd-labsync"  # on a USB drive, it holds a delivery folder for each station
SYNC_REQUEST, SYNC_REPLY = ".question", ".answer"  # the suffixes of the two kinds of file
# The lab takes the uploads before it replies to this sync request.
AFTER_UPLOADS = f"meeting{SYNC_REQUEST}"
BRIEF_HASH = 12  # hex digits; 48 bits are enough to tell one station's files apart
MOST_CONFIRMATIONS = 2000  # files in one sync request; chosen to limit the lab's hashing time
SHA256 = re.compile(r"[0-9a-f]{64}")

Time = Annotated[datetime, msgspec.Meta(tz=True)]
Seconds = Annotated[float, msgspec.Meta(ge=-1e10, le=1e10)]
ClockVerdict = Literal["ok", "slow", "fast", "reset", "local_time", "no_reference"]
# "safe": hashed now in the archive, and in the backup too where the lab keeps one.
Confirmation = Literal["safe", "not_backed_up", "lacking"]
ACTIONS = ("poll", "log", "probe", "resend", "limit", "profile")  # all that the lab can request
EQUIPMENT_ACTIONS = ("install", "remove", "turn", "replace")
EQUIPMENT_KINDS = ("recorder", "sensor", "battery", "card")
RequestOutcome = Literal["done", "failed", "refused", "rolled_back"]
RequestId = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{16}\Z")]


class BadDocument(Exception):
    """The bytes are not a valid document of the expected kind."""


class NewerDocument(BadDocument):
    """The document has a newer version than this release can read."""


class Reading(Struct, frozen=True):
    """A recorder's status at one time, with the state of the computer's spool."""

    time: Time
    recorder: str
    status: Status
    backlog: int = 0  # records that the lab has not receipted
    disk_free_bytes: int | None = None


class ClockCheck(Struct, frozen=True):
    """One comparison of a recorder's clock with a reference."""

    time: Time  # by the reference
    recorder: str
    offset_s: Seconds  # recorder minus reference: positive when fast
    uncertainty_s: Seconds
    reference: str  # "computer", "radio", "hand" or "none"
    verdict: ClockVerdict
    drift_ppm: float | None = None
    segment: int = 0  # goes up at each step or setting; nothing is interpolated across one
    serial: str = ""  # of the recorder, so that the check follows it to any computer
    after_setting: bool = False
    assumed: bool = False  # the clock was set and not read again, so the offset is a guess
    # It is assumed only because another recorder was put in: nobody said that they set it.
    is_new_recorder: bool | msgspec.UnsetType = msgspec.UNSET

    @property
    def is_measured(self) -> bool:
        return self.reference != "none" and not self.assumed


class TimeCorrection(Struct, frozen=True):
    """The correction to one record's start time, derived from clock checks."""

    sha256: str
    seconds: Seconds  # to add to the recorded time
    uncertainty_s: Seconds
    basis: str  # "gps", "interpolated" or "extrapolated"
    revision: int = 0


class Alarm(Struct, frozen=True):
    """A fault at a station. It is sent when raised, and again with the same id when cleared."""

    id: str
    recorder: str
    finding: Finding
    raised: Time
    cleared: Time | None = None
    topic: str = ""


class Checkup(Struct, frozen=True):
    """The latest check of one topic of a recorder, which can show that an alarm is over."""

    time: Time
    recorder: str
    topic: str
    unknown: tuple[str, ...] = ()  # the codes that it could not judge


class CardEvent(Struct, frozen=True):
    """One row of the IC card form: an event that was recorded on the card."""

    number: int | None
    time: Time | None
    duration_s: float | None
    file: str
    attribute: RecordType
    sha256: str
    backed_up: bool  # in the lab's backup; an older computer means only that the lab received it
    received: bool = False  # by the lab


class CardLog(Struct, frozen=True):
    """The log of one period that an IC card spent in a recorder."""

    id: str
    recorder: str
    serial: str
    slot: int | None = None
    installed: Time | None = None
    collected: Time | None = None
    clock_offset_s: float | None = None
    fill_percent: float | None = None
    events: tuple[CardEvent, ...] = ()
    revision: int = 0
    made_by: str = ""  # the serial number or key of the recorder that its records name

    def with_possible_dates(self) -> "CardLog":
        """Return the log with no date of installation, if the card has an event before it."""
        offset = timedelta(seconds=max(-1e9, min(self.clock_offset_s or 0, 1e9)))
        # A recorder whose clock was reset starts again in 1980.
        times = [event.time for event in self.events if event.time and event.time.year >= 1985]
        if self.installed and times and min(times) - min(offset, timedelta()) < self.installed:
            return msgspec.structs.replace(self, installed=None)
        return self


class EquipmentAction(Struct, frozen=True, omit_defaults=True):
    """One thing that a technician did to a station's equipment. What is not known is blank."""

    action: str  # one of EQUIPMENT_ACTIONS, or of a later release's
    kind: str  # one of EQUIPMENT_KINDS, likewise
    time: Time | None = None  # if not given, the visit's start
    position: int = 1  # which of the recorder's sensors, or the card's slot
    model: str = ""  # this and the serial are of what was put in, or turned
    serial: str = ""
    old_model: str = ""  # these two are of what was taken out
    old_serial: str = ""
    # Degrees east of north of the sensor's longitudinal axis, as it was left.
    azimuth: Annotated[float, msgspec.Meta(ge=0, le=360)] | None = None
    note: str = ""


class Task(Struct, frozen=True):
    """Something that a person noted to be done at a station."""

    id: str
    text: str
    opened: Time | None = None
    who: str = ""


class Visit(Struct, frozen=True):
    """A technician's inspection of one recorder, with the completed form."""

    id: str
    recorder: str
    instrument: str
    started: Time
    answers: dict[str, str]  # by the keys of the form's fields
    directory: tuple[tuple[str, str], ...] = ()  # each event's name and time
    findings: tuple[Finding, ...] = ()
    ended: Time | None = None
    measured: tuple[str, ...] = ()  # the answers that the recorder gave, and nobody typed
    carried: tuple[str, ...] = ()  # the settings that were confirmed as on the last visit
    actions: tuple[EquipmentAction, ...] = ()  # in the order in which they were done
    tasks_done: tuple[Task, ...] = ()  # those of the station's open tasks that it closes


class PreliminaryPeaks(Struct, frozen=True):
    """The peaks in the header of a record that is still on the recorder.

    With no peaks it is a trigger notice: it says only that the recorder has triggered.
    """

    recorder: str
    time: Time  # of the trigger, as accurately as the station can tell
    start: Time  # this and the end are by the recorder's clock; for a trigger, when it was seen
    end: Time
    peaks_gal: dict[str, float] = {}  # by channel
    synthetic: bool = False
    axes: dict[str, tuple[int, str | None]] = {}  # each channel's sensor and component
    sensitivities: dict[str, float] = {}  # that the header states, in V/g


class RemoteRequest(Struct, frozen=True, omit_defaults=True):
    """An operator's request to one computer at one station. It comes only in a sync reply."""

    id: RequestId
    station: str
    computer: str  # the fingerprint of its key
    created: Time
    who: str
    action: str  # one of ACTIONS, or of a later release's
    recorder: str = ""
    event: str = ""
    limit: str = ""
    value: str = ""
    profile: str = ""


class RemoteReply(Struct, frozen=True):
    """A station's result for one remote request."""

    id: RequestId
    time: Time
    outcome: RequestOutcome
    words: dict[str, str]  # the message, by language
    text: str = ""  # the log or the transcript

    @property
    def said(self) -> str:
        return self.words.get(current_language()) or self.words.get("en", "")


class AboutRecorder(Struct, frozen=True):
    name: str
    kind: str
    accepts_profile: bool = False
    discovered: dict[str, Any] = {}


class About(Struct, frozen=True):
    """A computer's description of itself, which every status report carries."""

    version: str  # of fieldd
    calls_every_s: Seconds | None = None  # at the longest
    limits: dict[str, Any] = {}
    recorders: tuple[AboutRecorder, ...] = ()


class StatusReport(Struct, frozen=True, kw_only=True):
    """A batch of everything that a computer sends to the lab, other than records."""

    version: int
    created: Time
    readings: tuple[Reading, ...] = ()
    clock_checks: tuple[ClockCheck, ...] = ()
    corrections: tuple[TimeCorrection, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    cards: tuple[CardLog, ...] = ()
    visits: tuple[Visit, ...] = ()
    first_words: tuple[PreliminaryPeaks, ...] = ()  # preliminary peaks and trigger notices
    open_alarms: tuple[str, ...] | None = None  # ids
    alarm_texts: dict[str, tuple[str, str]] = {}  # of each, as they read now: English, Spanish
    checkups: tuple[Checkup, ...] = ()
    computer: str = ""  # the fingerprint of its key
    role: str = ""  # "station" while its daemon runs, or "laptop"
    about: About | None = None
    replies: tuple[RemoteReply, ...] = ()
    station: str = ""  # the one that a laptop's status report is about


class Manifest(Struct, frozen=True, kw_only=True):
    """The description that is delivered with each record or status report."""

    version: int
    kind: Literal["record", "report"] = "record"
    name: str = ""
    size: int | None = None
    fetched_at: str = ""  # the station
    computer: str = ""  # as in a status report
    role: str = ""  # "laptop", or blank
    recorder: str = ""
    instrument: str = ""
    card: str | None = None
    smac_layout: str | None = None
    stationxml: str = ""  # for miniSEED: the StationXML beside it, reduced to its station
    rotted_from: str = ""  # its earlier SHA-256, if it became corrupt in the spool
    clock_checks: tuple[ClockCheck, ...] = ()
    findings: tuple[Finding, ...] = ()
    peak_gal: float | None = None  # about the mean, so the strongest can go first; 0 for a test


class Receipt(Struct, frozen=True, kw_only=True):
    """The lab's signed statement that it has stored a file, or that it needs the file again."""

    version: int
    sha256: str
    status: Literal["stored", "resend"]
    reason: str = ""
    held: bool = False  # it arrived intact, from a laptop that may not deliver it
    reason_es: str = ""

    @property
    def reason_text(self) -> str:
        """The reason, in the reader's language."""
        return (current_language() == "es" and self.reason_es) or self.reason


class Nameplate(Struct, frozen=True):
    """The make and number that identify a recorder."""

    make: str  # "altus", "smac", or blank if that is unknown
    number: str  # its serial or its key


class StationSummary(Struct, frozen=True):
    """What a laptop needs to know of a station."""

    code: str
    name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    recorders: tuple[Nameplate, ...] = ()
    last_visit: Visit | None = None
    last_check: ClockCheck | None = None
    cards: tuple[CardLog, ...] = ()  # those in the recorder
    alarms: tuple[Finding, ...] = ()
    # Each item that the technician should bring, by language.
    bring: tuple[dict[str, str], ...] = ()
    due: Time | None = None
    out_of_service: str = ""  # why; blank while it is in service
    owner: str = ""
    contacts: str = ""
    access: str = ""  # how to get in
    equipment: tuple[dict[str, str], ...] = ()  # a line for each item, by language
    tasks: tuple[Task, ...] = ()  # besides its alarms
    remarks: str = ""
    visited: Time | None = None  # last, even if that visit left no form


class StationList(Struct, frozen=True):
    """The stations that the lab describes to a laptop."""

    made: Time
    stops: tuple[StationSummary, ...]


class SyncRequest(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a computer asks the lab at a sync. The nonce makes each request unique."""

    version: int
    nonce: str
    holdings: str = ""  # the `list_digest` of every file that it has delivered
    files: tuple[str, ...] = ()  # all of those, or those added since the lab last replied
    vouch_for: tuple[str, ...] = ()  # the files that the lab is asked to confirm
    computer: str = ""  # as in a status report, if it accepts remote requests
    wants_stations: bool = False  # a laptop does


class SyncReply(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The lab's signed reply. It is valid only for the sync request that it names, and once."""

    signed_as: ClassVar[str] = "Answer"  # stations of every release verify this name

    version: int
    question: str  # the SHA-256 of the sync request's file
    lacking: tuple[str, ...] | None = None  # brief hashes; None if the whole list must be sent
    words: dict[str, Confirmation] = {}  # the lab's confirmation of each file, by SHA-256
    requests: tuple[RemoteRequest, ...] = ()  # all that the lab has no reply to
    stations: StationList | None = None
    no_backup: bool = False  # then "safe" rests on the archive alone


def station_of(recorder: str) -> str:
    """Return STATION from a laptop's recorder name, STATION.name, or blank for any other name."""
    return recorder.rpartition(".")[0]


def list_digest(hashes: Iterable[str]) -> str:
    """Return the SHA-256 of a set of hashes, whatever their order."""
    return hashlib.sha256("".join(sorted(set(hashes))).encode()).hexdigest()


class _Versioned(Struct):
    version: int


Document = TypeVar("Document", bound=Struct)


def encode(document: Struct) -> bytes:
    return msgspec.json.encode(document)


def decode(data: bytes, kind: type[Document]) -> Document:
    """Decode a document of the given kind. Raise BadDocument if it is invalid or too new."""
    name = re.sub(r"(?<=.)(?=[A-Z])", " ", getattr(kind, "__name__", "document")).lower()
    try:
        version = msgspec.json.decode(data, type=_Versioned).version
        if version > VERSION:
            raise NewerDocument(
                Phrase(
                    "this {name} is version {version}, and this release reads up to version "
                    "{newest}: upgrade fieldd-labsync at the end that reads it",
                    name=name,
                    version=version,
                    newest=VERSION,
                )
            )
        return msgspec.json.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadDocument(Phrase("not a valid {name}: {error}", name=name, error=error)) from None
