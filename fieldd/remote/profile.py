"""Replacing a recorder's profile. It is tested first, and rolled back if it later fails."""

from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.durable import sync_folder, write_durably
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, PhraseList, about
from fieldd.config import RecorderConfig, Station
from fieldd.documents import RemoteRequest
from fieldd.finding import Finding, Unreadable
from fieldd.inspection.directory_changes import quickest_to_fetch
from fieldd.instruments import discovered, ports
from fieldd.status import Status
from fieldd.store import alarms, listing
from fieldd.store.ledger import recall, remember

_PROBATION_S = 86400  # chosen; counted in polls, since the computer's clock may jump
_BAD_POLLS = 3  # in a row; chosen so that noise on one poll rolls nothing back
_TOPICS = ("link", "listing", "download")  # of the alarms that a profile can cause


class _Probation(Struct, frozen=True):
    """A new profile's trial. It is written before the profile, so a power cut cannot skip it."""

    request: RemoteRequest
    excused: tuple[str, ...]  # the alarms that the old profile had too


def install(
    station: Station, recorder: RecorderConfig, request: RemoteRequest, db: Database
) -> Phrase:
    """Test the requested profile on the recorder, and install it if it works."""
    path = _path(station, recorder)
    candidate = _beside(path, "trial")
    with ports.take_port(station, recorder):
        write_durably(candidate, request.profile.encode())
        known = discovered.recall(station, recorder)
        try:
            count = _try_out(station, replace(recorder, profile=str(candidate.absolute())), db)
        except Problem as error:
            discovered.keep(station, recorder, known)
            raise Problem(
                Phrase("The new profile failed, so the old one stays. {reason}", reason=error)
            ) from None
        finally:
            candidate.unlink()
        write_durably(_beside(path, "previous"), path.read_bytes())
        excused = tuple(f.code for topic in _TOPICS[1:] for f in _alarms(db, recorder, topic))
        remember(db, f"{recorder.name}/probation", None)
        write_durably(_beside(path, "probation"), msgspec.json.encode(_Probation(request, excused)))
        write_durably(path, request.profile.encode())
    return Phrase(
        "The profile is replaced. With it the recorder answers, and lists {count} event(s).",
        count=count,
    )


def _try_out(station: Station, recorder: RecorderConfig, db: Database) -> int:
    station.profile(recorder)
    with ports.connect(station, recorder) as instrument:
        status, survey = instrument.status(), instrument.survey()
        entries = survey.entries
        if not entries and (survey.doubts or listing.listed(db, recorder.name)):
            reasons = PhraseList((about(*doubt) for doubt in survey.doubts.items()), "; ")
            raise Problem(Phrase("It lists no event. {reasons}", reasons=reasons))
        if entry := quickest_to_fetch(entries, status or Status()):
            instrument.fetch(entry, lambda size: None)
    return len(entries)


def judge(
    station: Station, recorder: RecorderConfig, db: Database
) -> tuple[RemoteRequest, Phrase] | None:
    """Count a poll in a new profile's trial. After a rollback, return the request and reason."""
    if not (recorder.profile and (mark := _beside(_path(station, recorder), "probation")).exists()):
        return None
    path, key = _path(station, recorder), f"{recorder.name}/probation"
    try:
        probation = msgspec.json.decode(mark.read_bytes(), type=_Probation)
    except msgspec.DecodeError:
        mark.unlink()
        return None
    found = [f for topic in _TOPICS for f in _alarms(db, recorder, topic)]
    faults = [finding for finding in found if finding.code not in probation.excused]
    good, bad = recall(db, key, tuple[int, int]) or (0, 0)
    good, bad = (good, bad + 1) if faults else (good + 1, 0)
    remember(db, key, (good, bad))
    is_ours = path.read_bytes() == probation.request.profile.encode()  # else a person has edited it
    if is_ours and bad < _BAD_POLLS and good * recorder.poll_s < _PROBATION_S:
        return None
    if failed := is_ours and bad >= _BAD_POLLS:
        write_durably(path, _beside(path, "previous").read_bytes())
    mark.unlink()
    sync_folder(mark.parent)
    why = Phrase(
        "The old profile is back, after {count} polls in a row failed. {reason}",
        count=bad,
        reason=Unreadable(*faults),
    )
    return (probation.request, why) if failed else None


def _alarms(db: Database, recorder: RecorderConfig, topic: str) -> list[Finding]:
    return [alarm.finding for alarm in alarms.open_alarms(db, recorder.name, topic)]


def _path(station: Station, recorder: RecorderConfig) -> Path:
    return station.home / (recorder.profile or "")


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{path.name}.{suffix}")
