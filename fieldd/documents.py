"""The JSON documents that pass between a station and the lab.

Readers ignore keys they do not know, so a key can be added without a new version.
"""

import hashlib
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgspec
from msgspec import Struct

from fieldd.common.language import Phrase, current_language
from fieldd.finding import Finding
from fieldd.record import RecordType
from fieldd.status import Status

VERSION = 1
INCOMING, RECEIPTS = "incoming", "receipts"
USB_FOLDER = "fieldd-labsync"  # on a USB stick, it holds a delivery folder for each station
SYNC_REQUEST, SYNC_REPLY = ".question", ".answer"  # how the names of these two kinds of file end
AFTER_UPLOADS = f"meeting{SYNC_REQUEST}"  # the lab takes what was sent before it answers this one
BRIEF_HASH = 12  # digits that tell one station's files apart
MOST_CONFIRMATIONS = 2000  # files that the lab hashes for one question
SHA256 = re.compile(r"[0-9a-f]{64}")

Time = Annotated[datetime, msgspec.Meta(tz=True)]
Seconds = Annotated[float, msgspec.Meta(ge=-1e10, le=1e10)]
ClockVerdict = Literal["ok", "slow", "fast", "reset", "local_time", "no_reference"]
# "safe": hashed now in the archive, and in the backup too where the lab keeps one.
Confirmation = Literal["safe", "not_backed_up", "lacking"]
ACTIONS = ("poll", "log", "probe", "resend", "limit", "profile")  # all that the lab can request
RequestOutcome = Literal["done", "failed", "refused", "rolled_back"]
RequestId = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{16}\Z")]


class BadDocument(Exception):
    pass


class NewerDocument(BadDocument):
    pass


class Reading(Struct, frozen=True):
    time: Time
    recorder: str
    status: Status
    backlog: int = 0  # records that the lab has not receipted
    disk_free_bytes: int | None = None


class ClockCheck(Struct, frozen=True):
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

    @property
    def is_measured(self) -> bool:
        return self.reference != "none" and not self.assumed


class TimeCorrection(Struct, frozen=True):
    sha256: str
    seconds: Seconds  # to add to the recorded time
    uncertainty_s: Seconds
    basis: str  # "gps", "interpolated" or "extrapolated"
    revision: int = 0


class Alarm(Struct, frozen=True):
    """Sent when raised, and again with the same id when cleared."""

    id: str
    recorder: str
    finding: Finding
    raised: Time
    cleared: Time | None = None
    topic: str = ""


class Checkup(Struct, frozen=True):
    """The last look at one topic of a recorder: evidence that an alarm of that topic is over."""

    time: Time
    recorder: str
    topic: str
    unknown: tuple[str, ...] = ()  # the codes that it could not judge


class CardEvent(Struct, frozen=True):
    number: int | None
    time: Time | None
    duration_s: float | None
    file: str
    attribute: RecordType
    sha256: str
    backed_up: bool


class CardLog(Struct, frozen=True):
    """One stay of an IC card in a recorder."""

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


class Visit(Struct, frozen=True):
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


class PreliminaryPeaks(Struct, frozen=True):
    """News of a record that is still on the recorder: a trigger, or the peaks in its header."""

    recorder: str
    time: Time  # of the trigger, as truly as the station can tell
    start: Time  # this and the end are by the recorder's clock; for a trigger, when it was seen
    end: Time
    peaks_gal: dict[str, float] = {}  # by channel
    synthetic: bool = False
    axes: dict[str, tuple[int, str | None]] = {}  # each channel's sensor and component


class RemoteRequest(Struct, frozen=True, omit_defaults=True):
    """It comes only inside an Answer, and is for one computer at one station."""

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
    id: RequestId
    time: Time
    outcome: RequestOutcome
    words: dict[str, str]  # by language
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
    version: str  # of fieldd
    calls_every_s: Seconds | None = None  # at the longest
    limits: dict[str, Any] = {}
    recorders: tuple[AboutRecorder, ...] = ()


class StatusReport(Struct, frozen=True, kw_only=True):
    """A batch of everything that is not a record."""

    version: int
    created: Time
    readings: tuple[Reading, ...] = ()
    clock_checks: tuple[ClockCheck, ...] = ()
    corrections: tuple[TimeCorrection, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    cards: tuple[CardLog, ...] = ()
    visits: tuple[Visit, ...] = ()
    first_words: tuple[PreliminaryPeaks, ...] = ()
    open_alarms: tuple[str, ...] | None = None  # ids
    alarm_texts: dict[str, tuple[str, str]] = {}  # of each, as they read now: English, Spanish
    checkups: tuple[Checkup, ...] = ()
    computer: str = ""  # the fingerprint of its key
    role: str = ""  # "station" while its daemon runs, or "laptop"
    about: About | None = None
    replies: tuple[RemoteReply, ...] = ()
    station: str = ""  # the one that a laptop's report is about


class Manifest(Struct, frozen=True, kw_only=True):
    version: int
    kind: Literal["record", "report"] = "record"
    name: str = ""
    size: int | None = None
    fetched_at: str = ""  # the station
    computer: str = ""  # as in a report
    role: str = ""  # "laptop", or blank
    recorder: str = ""
    instrument: str = ""
    card: str | None = None
    smac_layout: str | None = None
    stationxml: str = ""  # for miniSEED: what lay beside it, pared down to its station
    rotted_from: str = ""  # the SHA-256 that it had, if it changed in the spool
    clock_checks: tuple[ClockCheck, ...] = ()
    findings: tuple[Finding, ...] = ()


class Receipt(Struct, frozen=True, kw_only=True):
    version: int
    sha256: str
    status: Literal["stored", "resend"]
    reason: str = ""
    held: bool = False  # it came whole, from a laptop that may not deliver it
    reason_es: str = ""

    @property
    def reason_text(self) -> str:
        """In the reader's language."""
        return (current_language() == "es" and self.reason_es) or self.reason


class Nameplate(Struct, frozen=True):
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
    bring: tuple[dict[str, str], ...] = ()  # each thing, by language
    due: Time | None = None


class StationList(Struct, frozen=True):
    made: Time
    stops: tuple[StationSummary, ...]


class SyncRequest(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a computer asks at a meeting with the lab. The nonce makes each one new."""

    version: int
    nonce: str
    holdings: str = ""  # the `list_digest` of every file that it has delivered
    files: tuple[str, ...] = ()  # all of those, or those added since the lab last answered
    vouch_for: tuple[str, ...] = ()
    computer: str = ""  # as in a report, if it will take requests
    wants_stations: bool = False  # a laptop does


class SyncReply(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The lab's signed reply. It is valid only for the sync request that it names, and once."""

    signed_as: ClassVar[str] = "Answer"  # stations of every release verify this name

    version: int
    question: str  # the SHA-256 of the question's file
    lacking: tuple[str, ...] | None = None  # brief hashes; None if the whole list must be sent
    words: dict[str, Confirmation] = {}
    requests: tuple[RemoteRequest, ...] = ()  # all that the lab has no reply to
    stations: StationList | None = None
    no_backup: bool = False  # then "safe" rests on the archive alone


def station_of(recorder: str) -> str:
    """On a laptop a recorder's name is STATION.name. Blank for any other name."""
    return recorder.rpartition(".")[0]


def list_digest(hashes: Iterable[str]) -> str:
    return hashlib.sha256("".join(sorted(set(hashes))).encode()).hexdigest()


class _Versioned(Struct):
    version: int


Document = TypeVar("Document", bound=Struct)


def encode(document: Struct) -> bytes:
    return msgspec.json.encode(document)


def decode(data: bytes, kind: type[Document]) -> Document:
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
