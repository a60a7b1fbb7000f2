"""The day's sheet: what each station needs, what has been done, and what is still undelivered."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

from msgspec.structs import replace

from fieldd.common.settings import station_code
from fieldd.common.times import iso, now
from fieldd.documents import StationSummary, station_of
from fieldd.forms.round_sheet import Progress, facts
from fieldd.forms.typed import typed_on_visit
from fieldd.store import alarms, cards, events, rounds, visits
from fieldd.store.rounds import Plan
from fieldd.store.spool import Spool

_A_DAYS_WORK = timedelta(hours=18)  # chosen: a visit this recent counts as today's
_LONGEST_ROUND = timedelta(days=14)  # chosen: an older plan is forgotten


def briefing(stop: StationSummary) -> list[tuple[str, str]]:
    """Return what the trip's sheet says of a station, less what is no use on arriving there."""
    there = replace(stop, latitude=None, recorders=(), bring=(), due=None, visited=None)
    return facts(Progress(there, is_listed=True, last_visit=None, cards=[]))


def progress(spool: Spool, typed: Sequence[str]) -> list[Progress]:
    """Return the progress at the stations typed, which become the plan.

    With none typed, it uses the stored plan, or else every station.
    """
    db, stops = spool.db, rounds.known(spool.db).stops
    codes = tuple(
        dict.fromkeys(station_code(code) for word in typed for code in word.split(",") if code)
    )
    plan = rounds.plan(db)
    if plan and (now() - plan.since > _LONGEST_ROUND or (codes and {*codes} != {*plan.codes})):
        plan = None
    by_need = sorted(stops, key=lambda code: (not stops[code].alarms, stops[code].due or now()))
    plan = Plan(
        codes or (plan.codes if plan else tuple(by_need)),
        plan.since if plan else now() - _A_DAYS_WORK,
    )
    if codes:
        rounds.set_plan(db, plan)

    spool.add_report(routine_too=True)
    waiting = Counter(
        (spool.files.manifest(file.sha256).fetched_at, file.kind) for file in spool.unreceipted()
    )
    ours = visits.oldest_first(db)
    done = {station_of(v.recorder): v for v in ours if (v.ended or v.started) >= plan.since}
    fetched, logs = events.newest_first(db), cards.all_logs(db)
    unfinished = {station_of(recorder) for recorder in rounds.unfinished_visits(db)}
    taken = rounds.cards_to_import(db, plan.since)
    held = alarms.open_alarms(db)

    def of(code: str) -> Progress:
        stop = stops.get(code, StationSummary(code))
        own = [visit for visit in ours if station_of(visit.recorder) == code][-1:]
        last = max(filter(None, [*own, stop.last_visit]), key=lambda v: v.started, default=None)
        in_place = [log for log in logs if station_of(log.recorder) == code and not log.collected]
        found = [a.finding for a in held if station_of(a.recorder) == code]
        if last and last == done.get(code):
            found += [f for f in last.findings if f.code.startswith("visit.")]  # others are alarms
            found += typed_on_visit(last, now())[0]
        there = [event for event in fetched if station_of(event.recorder) == code]
        return Progress(
            stop=stop,
            is_listed=code in stops,
            last_visit=last,
            cards=[log for log in (in_place if last in own else stop.cards) if log.slot],
            is_done=code in done,
            is_unfinished=code in unfinished,
            found=[finding for finding in found if finding.level != "info" and code in done],
            fetched=sum(event.fetched >= iso(plan.since) for event in there),
            cards_to_import=[serial for recorder, serial in taken if station_of(recorder) == code],
            records_undelivered=waiting[code, "record"],
            reports_undelivered=waiting[code, "report"],
            refusals=list(dict.fromkeys(filter(None, (event.refusal for event in there)))),
        )

    beyond = {*done, *unfinished, *(code for code, _ in waiting)} - {"", *plan.codes}
    return [of(code) for code in (*plan.codes, *sorted(beyond))]
