"""What a laptop knows of its stations: the lab's list, the recorders it has met, the day's plan."""

from collections.abc import Iterable
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.checks.recognition import Known, nameplate
from fieldd.common.database import column, transaction
from fieldd.common.times import iso, now
from fieldd.documents import ClockCheck, Nameplate, StationList, StationSummary, Visit, station_of
from fieldd.forms.form import swapped
from fieldd.forms.outcome import new_recorder
from fieldd.store import cards, clock_log, listing, visits
from fieldd.store.history import restore_card
from fieldd.store.ledger import recall, remember

_LIST, _SEEN, _PLAN = "round/stations", "round/seen", "round/plan"


class Plan(Struct, frozen=True):
    codes: tuple[str, ...]
    since: datetime  # a visit after this counts as done


def keep_list(db: Database, stations: StationList) -> None:
    """Store the lab's station list, unless a newer one has come by another route."""
    held = station_list(db)
    if not (held and stations.made < held.made <= now()):
        remember(db, _LIST, stations)


def station_list(db: Database) -> StationList | None:
    return recall(db, _LIST, StationList)


def known(db: Database) -> Known:
    stops = listed.stops if (listed := station_list(db)) else ()
    seen = recall(db, _SEEN, list[tuple[Nameplate, str]]) or []
    by_code = {stop.code: stop for stop in stops}
    for visit in visits.oldest_first(db):
        if stop := by_code.get(station_of(visit.recorder)):
            by_code[stop.code] = _after(stop, visit)
    return Known(by_code, dict(seen))


def _after(stop: StationSummary, visit: Visit) -> StationSummary:
    """Return a station as one of this laptop's visits left it, which the lab may not know yet."""
    done = {(task.id, task.opened) for task in visit.tasks_done}
    stop = replace(stop, tasks=tuple(t for t in stop.tasks if (t.id, t.opened) not in done))
    is_news = not stop.last_visit or stop.last_visit.started < visit.started
    plate = nameplate(visit.instrument, new_recorder(visit.answers))
    if is_news and plate.number and plate not in stop.recorders:
        return replace(stop, recorders=(*stop.recorders, plate))
    return stop


def note_seen(db: Database, code: str, plates: Iterable[Nameplate]) -> None:
    seen = {**known(db).seen, **{plate: code for plate in plates if plate.number}}
    remember(db, _SEEN, list(seen.items()))


def plan(db: Database) -> Plan | None:
    return recall(db, _PLAN, Plan)


def set_plan(db: Database, new: Plan) -> None:
    remember(db, _PLAN, new)


def recorders(db: Database) -> list[str]:
    """Return each recorder that this computer has read, or whose clock it has checked."""
    sql = "SELECT key FROM memory WHERE key GLOB '*/reading' OR key GLOB '*/clock'"
    return sorted({key.rpartition("/")[0] for key in column(db, str, sql)})


def unfinished_visits(db: Database) -> list[str]:
    """Return the recorders that have an unfinished visit."""
    sql = "SELECT key FROM memory WHERE key GLOB '*/visit' AND body != 'null'"
    return [key.rpartition("/")[0] for key in column(db, str, sql)]


def cards_to_import(db: Database, since: datetime) -> list[tuple[str, str]]:
    """Return the recorder and number of each card collected since a time and never read."""
    sql = """
        SELECT recorder, serial FROM cards WHERE collected >= ? AND imported IS NULL
        AND fill_percent IS NOT 0 AND id NOT IN (SELECT card FROM card_events)
    """
    return list(db.execute(sql, [iso(since)]))


def catch_up(db: Database, recorder: str, stop: StationSummary) -> None:
    """Take over this recorder's state from another computer, so its work is not seen as a fault."""
    ours = [visit.started for visit in visits.oldest_first(db) if visit.recorder == recorder]
    theirs, taken_up = stop.last_visit, f"{recorder}/taken_up"
    is_news = theirs and theirs.id != recall(db, taken_up, str)
    with transaction(db):
        if stop.last_check:
            _take_check(db, replace(stop.last_check, recorder=recorder))
        if theirs and is_news and not (ours and theirs.started <= ours[-1]):
            remember(db, taken_up, theirs.id)
            _forget(db, recorder, stop, theirs)
        # Under the ids that the lab has, so that each stay has one log, whoever ends it.
        for log in stop.cards:
            if log.slot not in cards.installed_cards(db, recorder):
                restore_card(db, replace(log, recorder=recorder))


def _take_check(db: Database, check: ClockCheck) -> None:
    last = clock_log.last_measured(db, check.recorder)
    if last is None or check.time > last.time:
        is_break = last is not None and (check.after_setting or clock.is_step(last, check))
        clock_log.keep_check(db, replace(check, segment=last.segment + is_break if last else 0))


def _forget(db: Database, recorder: str, stop: StationSummary, visit: Visit) -> None:
    """Forget what this computer knew of a recorder before another computer's visit."""
    for topic in ("status", "counter"):
        remember(db, f"{recorder}/{topic}", None)
    for stay in cards.installed_cards(db, recorder).values():
        if all(stay.id != log.id for log in stop.cards):
            db.execute("DELETE FROM card_events WHERE card = ?", [stay.id])
            db.execute("DELETE FROM cards WHERE id = ?", [stay.id])
    if swapped(visit.answers) or new_recorder(visit.answers) is not None:
        listing.replace_listing(db, recorder, [])
