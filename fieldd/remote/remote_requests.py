"""Doing the lab's remote requests, from a fixed list. Each is begun at most once."""

import logging
import sqlite3
from collections.abc import Callable
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common import locks
from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import LANGUAGES, Phrase, PhraseList, about, text_in
from fieldd.common.times import now
from fieldd.config import RecorderConfig, Station
from fieldd.documents import RemoteReply, RemoteRequest, RequestOutcome
from fieldd.finding import Unreadable, has_error
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import Poller
from fieldd.instruments import ports
from fieldd.remote import limits, logbook, profile
from fieldd.setup import probe
from fieldd.store import alarms, events, listing
from fieldd.store.ledger import tell_lab
from fieldd.store.requests import RequestFolder
from fieldd.store.spool import Spool

log = logging.getLogger(__name__)

_LISTEN_S = 1.0  # chosen: how long a probe listens before it asks
_LONGEST_TEXT = 256_000  # characters of a transcript; chosen to suit a slow link
_SHORTEST_HASH = 6  # hex digits; chosen so that a short name is not taken for a hash


class _RequestRefused(Problem):
    """The request was refused, and nothing was tried."""


class _Job(NamedTuple):
    request: RemoteRequest
    station: Station
    spool: Spool
    observer: Observer


class _Result(NamedTuple):
    words: object
    outcome: RequestOutcome = "done"
    text: str = ""


def attend(station: Station, spool: Spool, observer: Observer | None = None) -> list[RemoteReply]:
    """Do the requests that wait, and queue each reply for the lab."""
    folder, replies = RequestFolder(station.home), list[RemoteReply]()
    if not folder.unanswered():
        return replies
    observer = observer or Observer()
    with locks.hold(station.home / "run" / "requests", wait=True):
        for request in folder.unanswered():
            # A technician may keep a port for hours, and comes first.
            is_visited = any(ports.is_wanted(station, each) for each in station.config.recorders)
            if is_visited or observer.should_stop():
                break
            if folder.begin(request):
                log.info("Request %s from %s: %s", request.id, request.who, request.action)
                result = _do(_Job(request, station, spool, observer))
            else:
                stopped = Phrase("fieldd was stopped while doing it. It was not tried again.")
                result = _Result(stopped, "failed")
            replies.append(_reply(station, spool.db, request, result))
            station = limits.refreshed(station)
    return replies


def after_poll(station: Station, recorder: RecorderConfig, db: Database) -> None:
    if taken_back := profile.judge(station, recorder, db):
        request, why = taken_back
        _reply(station, db, request, _Result(why, "rolled_back"))


def _reply(station: Station, db: Database, request: RemoteRequest, result: _Result) -> RemoteReply:
    words = {language: text_in(language, result.words).strip() for language in LANGUAGES}
    reply = RemoteReply(request.id, now(), result.outcome, words, result.text)
    RequestFolder(station.home).answer(request, reply)
    log.info("Request %s: %s. %s", request.id, reply.outcome, words["en"])
    tell_lab(db, reply)
    return reply


def _do(job: _Job) -> _Result:
    try:
        if job.request.action not in _ACTIONS:
            raise _RequestRefused(Phrase("This release of fieldd does not know that request."))
        return _ACTIONS[job.request.action](job)
    except _RequestRefused as error:
        return _Result(error, "refused")
    except (Problem, OSError, sqlite3.OperationalError) as error:
        return _Result(os_reason(error), "failed")


def _poll(job: _Job) -> _Result:
    db, words, failed = job.spool.db, list[object](), False
    for recorder in _recorders(job):
        with ports.take_port(job.station, recorder):
            polled = Poller(job.station, recorder, job.observer).poll(db)
        found = [alarm.finding for alarm in alarms.open_alarms(db, recorder.name)]
        said = [Phrase("There may be new events that were not fetched.")] * polled.is_partial
        if polled.fetched or not polled.is_partial:
            said.insert(0, Phrase("{count} new event(s).", count=len(polled.fetched)))
        words += [about(recorder.name, PhraseList(said, " ")), Unreadable(*found)]
        failed |= has_error(found)
    return _Result(PhraseList(words, " "), "failed" if failed else "done")


def _log(job: _Job) -> _Result:
    text = logbook.tail(job.station.home)
    return _Result(Phrase("The log's last {count} line(s).", count=text.count("\n")), text=text)


def _probe(job: _Job) -> _Result:
    recorder = _the_recorder(job)
    if not recorder.port:
        raise _RequestRefused(Phrase("{name} has no serial port to probe.", name=recorder.name))
    path = job.station.home / "requests" / "probe.jsonl"
    understood = probe.record(job.station, recorder, path, _LISTEN_S)
    text = path.read_text("utf-8")
    count = Phrase("The probe lists {count} event(s).", count=len(understood.directory))
    if not (understood.directory or understood.is_listed):
        count = Phrase("The probe could not tell how many events there are.")
    words: list[object] = [count, *understood.problems]
    if len(text) > _LONGEST_TEXT:
        text = text[: text.rfind("\n", 0, _LONGEST_TEXT) + 1]
        words.append(Phrase("The transcript was too long, so its end is left out."))
    return _Result(PhraseList(words, " "), "failed" if understood.problems else "done", text)


def _resend(job: _Job) -> _Result:
    db, wanted = job.spool.db, job.request.event.casefold()
    found = [
        event
        for event in events.newest_first(db)
        if wanted == event.name.casefold()
        or (len(wanted) >= _SHORTEST_HASH and event.sha256.startswith(wanted))
    ]
    if not found:
        raise Problem(Phrase("The ledger has no event {name}.", name=job.request.event))
    words, failed = [], False
    for event in found:  # a name is used again after a card is formatted
        is_listed = event.sha256 in listing.listed(db, event.recorder).values()
        if is_spooled := bool(job.spool.read(event.sha256)):
            fate = Phrase("it is sent again from the spool.")
        elif is_listed:
            fate = Phrase("it is fetched again from the recorder, and then sent.")
        else:
            fate, failed = Phrase("neither the spool nor the recorder has it any more."), True
        if is_spooled or is_listed:
            job.spool.lose(event.sha256)
        words.append(about(f"{event.name} ({event.sha256[:12]})", fate))
    return _Result(PhraseList(words, " "), "failed" if failed else "done")


def _limit(job: _Job) -> _Result:
    return _Result(limits.change(job.station, job.request.limit, job.request.value))


def _profile(job: _Job) -> _Result:
    if not (recorder := _the_recorder(job)).accept_profile:
        raise _RequestRefused(
            Phrase(
                "The station does not allow it. Someone there must put accept_profile = true "
                "under {name}'s [[recorder]] in fieldd.toml.",
                name=recorder.name,
            )
        )
    return _Result(profile.install(job.station, recorder, job.request, job.spool.db))


def _recorders(job: _Job) -> list[RecorderConfig]:
    everyone, name = job.station.config.recorders, job.request.recorder.casefold()
    if found := [each for each in everyone if name in ("", each.name.casefold())]:
        return found
    raise _ask_which(job)


def _the_recorder(job: _Job) -> RecorderConfig:
    if len(found := _recorders(job)) > 1:
        raise _ask_which(job)
    return found[0]


def _ask_which(job: _Job) -> _RequestRefused:
    names = ", ".join(each.name for each in job.station.config.recorders) or "—"
    return _RequestRefused(Phrase("Name one of the station's recorders: {names}.", names=names))


_ACTIONS: dict[str, Callable[[_Job], _Result]] = {
    "poll": _poll,
    "log": _log,
    "probe": _probe,
    "resend": _resend,
    "limit": _limit,
    "profile": _profile,
}
