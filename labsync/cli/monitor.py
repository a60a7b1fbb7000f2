"""The network's state in a terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say, stop_on_signal
from fieldd.common.times import short_time
from labsync.cli.opening import reading
from labsync.cli.options import POSITIVE, home_option, who_option

if TYPE_CHECKING:
    from labsync.catalog.queries.overview import Overview

_DELIVERIES_SHOWN = 8  # chosen to fit one screen


@click.command()
@home_option
@json_option
def status(home: Path, as_json: bool) -> None:
    """Show the stations, the open alarms and the latest deliveries.

    The worst station comes first.
    """
    from labsync.catalog.queries.overview import overview

    with reading(home) as (lab, db):
        state = overview(lab, db, _DELIVERIES_SHOWN)
    print_json(state) if as_json else _print_overview(lab.config.name, state)


@click.command()
@home_option
@click.option("--every", type=POSITIVE, default=2.0, help="Seconds. Default: 2.")
def watch(home: Path, every: float) -> None:
    """Keep the status on the screen until Ctrl-C."""
    stop = stop_on_signal()
    from labsync.catalog.queries.overview import overview

    with reading(home) as (lab, db):
        while not stop.is_set():
            state = overview(lab, db, _DELIVERIES_SHOWN)
            click.clear()
            _print_overview(lab.config.name, state)
            stop.wait(every)


@click.command()
@click.argument("alarm")
@home_option
@click.option("--why", default="", help="The reason, for the history.")
@who_option
def acknowledge(alarm: str, home: Path, why: str, who: str) -> None:
    """Mark an alarm as seen.

    ALARM is the id that `labsync status` shows.
    """
    from labsync.catalog.indexing.rebuilding import open_for_writing
    from labsync.config import Lab
    from labsync.intake import editing

    with open_for_writing(lab := Lab.load(home)) as db:
        editing.acknowledge(lab, db, alarm, who, why)


def _print_overview(name: str, state: "Overview") -> None:
    from labsync.cli.tables import print_marked_table
    from labsync.model.marks import Marked
    from labsync.model.reliability import for_people
    from labsync.products.text.wording import ago, card_state, clock_state, span, start_of, word
    from labsync.rules.ground import alerting_peak

    say(f"{name}, {short_time(state.time)} UTC. {tr('Being processed')}: {state.pending}")
    if state.older_results:
        say(
            tr(
                "{count} record(s) have results that an older release computed. They are kept "
                "until `labsync reprocess --older` renews them, or until something that they were "
                "made from changes, such as a magnitude that chose their filter.",
                count=state.older_results,
            )
        )
        say(tr("The older results are: {titles}.", titles=", ".join(state.older_products.values())))
    last = tr("last complete backup: {when}", when=ago(state.backup.succeeded))
    if state.backup.shares_disk:
        last += "; " + tr("on the archive's own disk")
    if state.backup.damage_unknown:
        from labsync.archive.backup_state import DAMAGE_UNKNOWN

        say(DAMAGE_UNKNOWN().text)
    say(f"{state.backup.headline}; {last}.\n")
    headings = tr("station,state,last contact,clock,battery,card,backlog")
    body = [
        (station.code, word(station.state), ago(station.last_contact))
        + (
            (
                clock_state(r.clock),
                r.battery_v and f"{r.battery_v:.1f} V",
                card_state(r),
                r.backlog,
            )
            if r
            else (None,) * 4
        )
        for station in state.stations
        for r in (*station.recorders,) or (None,)
    ]
    print_table(headings.split(","), body)
    raised = {(alarm.station, alarm.code) for alarm in state.alarms}
    for station in state.stations:
        if station.overdue and (station.code, station.overdue.code) not in raised:
            say(f"{station.code}: {station.overdue.text}")
    if state.others_to_visit:
        more = tr("{count} more station(s) need a visit, besides any that show a problem here.")
        say(f"{more.format(count=len(state.others_to_visit))} {tr('See `labsync maintenance`.')}")
    say(f"\n{tr('Open alarms')}: {len(state.alarms)}")
    for alarm in state.alarms:
        mark = "✓" if alarm.acknowledged else "!"
        say(f"  {mark} {alarm.station or name}: {alarm.text} [{alarm.id}]")
    say()
    for early in state.preliminary:
        where = f"{early.station}, {short_time(early.time)} UTC"
        if early.pga is None:
            say(tr("{where}: triggered; the record is on its way.", where=where))
        else:
            say(tr("{where}: {pga:.1f} gal, preliminary.", where=where, pga=alerting_peak(early)))
    headings = tr("received,station,start (UTC),PGA (gal),quality,delay,findings")
    deliveries = (
        (
            *(ago(row.received), row.station, start_of(row)),
            None if row.test else Marked(row.ground_pga, row.ground_mark),
            word(row.stage),
            span(row.delay_s),
            sum(finding.level != "info" for finding in for_people(row.findings)),
        )
        for row in state.arrivals
    )
    print_marked_table(headings.split(","), deliveries)


@click.command("test-alerts")
@home_option
def try_alerts(home: Path) -> None:
    """Send a trial alert, and say what each recipient answered."""
    from labsync.config import Lab
    from labsync.service import alerts, recipients
    from labsync.service.recipients.message import Undelivered

    lab, failed = Lab.load(home), False
    if not (configured := recipients.configured(lab.config.alerts)):
        raise UsageProblem(tr("No recipient is set. Add one under [alerts] in labsync.toml."))
    for recipient in configured:
        try:
            recipient.send(alerts.trial_message(lab))
            say(tr("{receiver}: delivered.", receiver=recipient.label))
        except Undelivered as error:
            say(tr("{receiver}: not delivered: {reason}", receiver=recipient.label, reason=error))
            failed = True
    raise SystemExit(int(failed))


COMMANDS = [status, watch, acknowledge, try_alerts]
