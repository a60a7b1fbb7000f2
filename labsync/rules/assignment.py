"""Which station made a file."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from fieldd.checks.recognition import plain_serial
from fieldd.common.language import Phrase
from fieldd.common.text import ascii_form
from fieldd.finding import Finding, FindingKind
from fieldd.formats.smac_keys import sites_with_key
from labsync.formats.base import is_never_set
from labsync.model.epochs import StationEpoch
from labsync.notation.codes import seed_code
from labsync.rules.networks import is_of_another_network, with_network_in

UNKNOWN = "UNKNOWN"

Basis = Literal["edit", "recorder", "operator", "sender", "header"]

_EARLIEST = datetime.min.replace(tzinfo=UTC)
# The farthest that local time is from UTC. A test made just after a swap may seem that much older.
CLOCK_SLACK = timedelta(hours=14)
ALTUS = {"altus", "etna", "k2", "makalu", "qdr", "whitney"}  # their files do not tell them apart
_SOURCES: dict[Basis, Phrase] = {
    "edit": Phrase("an operator's edit"),
    "recorder": Phrase("the station table's row for its recorder"),
    "operator": Phrase("the operator who ingested it"),
    "sender": Phrase("the computer that sent it"),
    "header": Phrase("its header"),
}

NOT_IN_TABLE = FindingKind(
    "station.not_in_table",
    "warning",
    "The station table has no row for {code} at this date, so the file's header is used. Add it "
    "with `labsync import`.",
)
OTHER_NAME = FindingKind(
    "station.other_name",
    "info",
    "The file names its station {stated}; it is cataloged under {code}.",
)
CONFLICT = FindingKind(
    "station.conflict",
    "warning",
    "It is cataloged under {code}, following {basis}, but it is {other} according to {source}. If "
    "that is right, correct the station table's serial, key or dates, or move it with `labsync "
    "edit ID move --station {other} --why TEXT`.",
)
SHARED_CODE = FindingKind(
    "station.shared_code",
    "warning",
    "Another network also has a station {stated}, so this one is cataloged as {code}. If the two "
    "are one station, run `labsync rename {code} {stated} --why TEXT`.",
)
OVERRULED = FindingKind(
    "station.moved",
    "info",
    "An operator filed it under {code}; it is {other} according to {source}.",
)
BEFORE_INSTALLED = FindingKind(
    "station.before_installed",
    "warning",
    "Its recorder came to {sender} on {date}, after this record, and the station table does not "
    "say where it was before. It is cataloged under {code}, which is doubtful. Give the recorder's "
    "earlier place with `labsync equipment move recorder SERIAL CODE --date DATE --until DATE`, "
    "or move the record.",
    ("position",),
)
BROUGHT = FindingKind(
    "station.brought",
    "info",
    "Its recorder made it at {code}, before coming to {sender} on {date}.",
)


class Installation(NamedTuple):
    """A recorder's coming to a station. It says only that the recorder was not there before."""

    station: str
    serial: str
    time: datetime


class Identity(Struct, frozen=True):
    """What a file's header says about its station and recorder."""

    stated: str = ""
    key: int | None = None
    serial: str = ""
    time: datetime | None = None
    instrument: str = ""
    network: str = ""  # a real code only; the position is given only with it
    latitude: float | None = None
    longitude: float | None = None


class AssignmentEvidence(Struct, frozen=True):
    """The station evidence that does not come from the file itself."""

    moved: str | None = None  # by an edit
    typed: str | None = None  # by the operator who ingested it
    senders: tuple[str, ...] = ()  # the stations that it was sent for, the earliest first
    renames: Mapping[str, str] = {}  # each retired code, with today's
    shared: tuple[str, ...] = ()  # the codes that files of several networks state
    installations: tuple[Installation, ...] = ()


class StationAssignment(NamedTuple):
    code: str
    epoch: StationEpoch | None
    basis: Basis
    findings: tuple[Finding, ...]


def assign_station(
    table: Sequence[StationEpoch], file: Identity, given: AssignmentEvidence
) -> StationAssignment:
    """Assign a file to a station.

    The strongest evidence decides, and a finding names all that disagrees with it.
    """

    full = _with_network(table, file, given)

    def named(text: str | None) -> str:
        code = full if full and (text or "").upper() == file.stated.upper() else text
        return _listed_as(table, given.renames, code or "")

    header = "" if file.stated == f"KEY{file.key}" else named(file.stated)
    senders = list(map(named, given.senders))
    # A recorder that has been moved sends its old records again, from a place that came later.
    listed_at = homes_of_recorder(table, file)
    came = {
        code: time
        for code in filter(None, (*senders, named(given.typed), header))
        if code not in listed_at and (time := _came_later(table, code, file, given.installations))
    }
    too_late = [
        code
        for code in senders
        if code in came
        or (_was_closed(table, code, file.time) and epoch_at(table, header, file.time))
    ]
    evidence: list[tuple[Basis, str]] = [("operator", named(given.typed))]
    evidence += [("sender", code) for code in senders if code not in too_late]
    evidence.sort(key=lambda item: item[1] != header)  # among equals, the next evidence decides
    evidence += [("header", header)]
    evidence += [("sender", code) for code in too_late]
    evidence = [item for item in evidence if item[1]]
    agreed = next((code for _, code in evidence if code in listed_at), None)
    is_shared = file.key is not None and len(sites_with_key(file.key, 3)) > 1 and bool(senders)
    if agreed and not is_shared:
        evidence.insert(0, ("recorder", agreed))
    elif len(listed_at) == 1 and not is_shared:
        evidence.insert(0, ("recorder", listed_at[0]))
    elif not agreed:
        evidence = evidence or [("header", named(file.stated) or UNKNOWN)]
        evidence += [("recorder", code) for code in listed_at]
    if given.moved:
        evidence.insert(0, ("edit", named(given.moved)))
    basis, code = evidence[0] if evidence else ("header", named(file.stated) or UNKNOWN)
    epoch = epoch_at(table, code, file.time)
    findings = [] if epoch else [NOT_IN_TABLE(code=code)]
    unexplained = [item for at, item in enumerate(evidence) if not at or item[1] not in came]
    findings += _disagreements(unexplained, epoch, file.stated, named(given.typed) == code)
    if came and basis != "edit":
        sender = code if code in came else next(iter(came))
        is_likely = epoch and code not in came and not is_another_recorder(table, code, file)
        kind = BROUGHT if is_likely else BEFORE_INSTALLED
        findings.append(kind(code=code, sender=sender, date=f"{came[sender]:%Y-%m-%d}"))
    if code == full:
        shared = SHARED_CODE(stated=file.stated, code=code)
        findings.append(shared.weighed(()) if epoch else shared)
    return StationAssignment(code, epoch, basis, tuple(findings))


def _came_later(
    table: Sequence[StationEpoch], code: str, file: Identity, said: Iterable[Installation]
) -> datetime | None:
    """Return when a file's recorder first came to a station, if that was after the file's date."""
    if not file.time or is_never_set(file.time):
        return None
    numbers = {plain_serial(file.serial), plain_serial(file.key)}
    times = [each.time for each in said if each.station == code and each.serial in numbers]
    if is_another_recorder(table, code, file):
        later = (e for e in table if e.code == code and e.start and e.start > file.time)
        times += (
            e.start
            for e in later
            if e.start and homes_of_recorder([e], replace(file, time=e.start))
        )
    return first if times and (first := min(times)) > file.time + CLOCK_SLACK else None


def _with_network(table: Sequence[StationEpoch], file: Identity, given: AssignmentEvidence) -> str:
    """Return NETWORK.CODE if the file's station goes by that name, or else a blank."""
    if not (file.network and file.stated):
        return ""
    stated = _listed_as((), {}, file.stated)
    full, codes = f"{file.network}.{stated}", {epoch.code for epoch in table}
    if full in codes or full in given.renames or full == given.typed:
        return full
    if stated in (given.typed, *given.senders):  # it is the lab's own station, or said to be
        return ""
    others = with_network_in(codes, stated)
    code = _listed_as([e for e in table if e.code not in others], given.renames, stated)
    rows = [epoch for epoch in table if epoch.code == code]
    is_shared = file.stated in given.shared or bool(others)
    return full if is_of_another_network(file.network, file, rows, is_shared) else ""


def epoch_at(
    table: Iterable[StationEpoch], code: str, time: datetime | None
) -> StationEpoch | None:
    covering = (epoch for epoch in table if epoch.code == code and epoch.covers(time))
    return max(covering, key=lambda epoch: epoch.start or _EARLIEST, default=None)


def homes_of_recorder(table: Iterable[StationEpoch], file: Identity) -> list[str]:
    """Return the stations that have this file's recorder at its date.

    More than one means that the table is doubtful.
    """
    serial = plain_serial(file.serial)
    return sorted(
        {
            epoch.code
            for epoch in table
            if (
                (file.key is not None and epoch.key == file.key)
                or (
                    serial
                    and plain_serial(epoch.serial) == serial
                    and is_same_model(epoch.instrument, file.instrument)
                )
            )
            and epoch.covers(file.time)
        }
    )


def is_another_recorder(table: Iterable[StationEpoch], code: str, file: Identity) -> bool:
    """Return whether the table has a recorder at this station that cannot be the file's."""
    if (epoch := epoch_at(table, code, file.time)) is None:
        return False
    pairs = (epoch.key, file.key), (plain_serial(epoch.serial), plain_serial(file.serial))
    return any(listed and own and listed != own for listed, own in pairs)


def is_same_model(one: str, other: str) -> bool:
    """Return whether two names can be of one model. Two models can share a serial number."""
    first, second = (set(re.findall(r"k2|[a-z]{2,}", text.lower())) for text in (one, other))
    return not (first and second) or bool(first & second or (first & ALTUS and second & ALTUS))


def _listed_as(table: Sequence[StationEpoch], renames: Mapping[str, str], text: str) -> str:
    """Return today's code for a name, which may lack its accents or be cut to five letters."""
    code = re.sub(r"[\s/\\]+", "-", text.strip().upper())[:32]
    known = {epoch.code: epoch.code for epoch in table} | dict(renames)
    if not code or code in known:
        return known.get(code, code)
    alike = {new for old, new in known.items() if code in (ascii_form(old), seed_code(old))}
    return alike.pop() if len(alike) == 1 else code


def _was_closed(table: Sequence[StationEpoch], code: str, time: datetime | None) -> bool:
    is_listed = any(epoch.code == code for epoch in table)
    return is_listed and not is_never_set(time) and not epoch_at(table, code, time)


def _disagreements(
    evidence: Sequence[tuple[Basis, str]], epoch: StationEpoch | None, stated: str, was_typed: bool
) -> Iterator[Finding]:
    if not evidence:
        return
    basis, code = evidence[0]
    sensors = {sensor.code for sensor in epoch.sensors} if epoch else set()
    named: set[str] = {code, *sensors}
    for source, other in evidence[1:]:
        if other in named:
            continue
        named.add(other)
        values = {"code": code, "other": other, "source": _SOURCES[source]}
        if source == "header" and (was_typed or basis == "edit"):
            yield OTHER_NAME(stated=stated, code=code)
        elif basis == "edit":
            yield OVERRULED(**values)
        else:
            yield CONFLICT(basis=_SOURCES[basis], **values)
