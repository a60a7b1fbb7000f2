"""Commands that collect and deliver records, and show how that is going."""

import logging
import time
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.cli.laptop import port_option, where_options
from fieldd.cli.shared import (
    clock_summary,
    download_display,
    home_option,
    open_station,
)
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import (
    Place,
    json_option,
    print_json,
    print_table,
    say,
    start_logging,
    stop_on_signal,
)
from fieldd.common.times import now, short_time

if TYPE_CHECKING:
    from fieldd.status import Status
    from fieldd.uplink.sync import SyncOutcome
    from fieldd.visit.station_finder import StationOptions


@click.command()
@home_option
def run(home: Path) -> None:
    """Poll the recorders and push to the lab until stopped."""
    from fieldd.config import Station
    from fieldd.daemon import Daemon
    from fieldd.remote import logbook

    start_logging()
    if (station := Station.load(home)).is_laptop:
        raise UsageProblem(tr("A laptop has no daemon. Use `fieldd visit` or `fieldd poll`."))
    with logbook.kept_in(home):
        Daemon(station, stop_on_signal()).run()


@click.command()
@home_option
@where_options
@port_option
@click.option(
    "--accept",
    is_flag=True,
    help="Accept that the events which it counts but does not list are gone, that any drive which "
    "is not ready is empty, and that its directory hides no event.",
)
@json_option
def poll(home: Path, args: "StationOptions", accept: bool, as_json: bool) -> None:
    """Inspect each recorder once and fetch its new events."""
    from fieldd.files.examine import print_findings
    from fieldd.finding import has_error
    from fieldd.inspection.poll import Poller
    from fieldd.instruments import ports
    from fieldd.remote import remote_requests
    from fieldd.store.alarms import COMPUTER, open_alarms
    from fieldd.visit.station_finder import StationFinder

    start_logging(logging.ERROR)
    failed = False
    with open_station(home) as (computer, spool):
        finder = StationFinder(computer, spool.db, args, may_ask=not as_json)
        for recorder in finder.recorders(station := finder.by_cable()):
            if not as_json:
                say(recorder.name)
            with ports.take_port(station, recorder):
                poller = Poller(station, recorder, download_display(as_json))
                outcome = poller.poll(spool.db, accept)
                if seconds := outcome.settled_in_s:
                    pause = tr("  Waiting {seconds:.0f} s, in case a file grows.", seconds=seconds)
                    say(pause, err=True)
                    time.sleep(seconds)
                    first, outcome = outcome, poller.poll(spool.db)
                    outcome.fetched[:0] = first.fetched
            remote_requests.after_poll(station, recorder, spool.db)
            alarms = open_alarms(spool.db, recorder.name) + open_alarms(spool.db, COMPUTER)
            findings = outcome.notes + [alarm.finding for alarm in alarms]
            failed |= has_error(findings)
            if as_json:
                told = {"status": outcome.status, "clock": outcome.clock, "findings": findings}
                print_json({"recorder": recorder.name, "fetched": outcome.fetched} | told)
                continue
            if outcome.status:
                say(f"  {tr('Clock')}: {clock_summary(outcome.clock)}")
                say(f"  {_health_summary(outcome.status)}")
            count = len(outcome.fetched)
            if count or not outcome.is_partial:
                say("  " + tr("{count} new event(s).", count=count))
            if outcome.is_partial:
                say("  " + tr("There may be new events that were not fetched."))
            print_findings(findings)
    if failed:
        raise SystemExit(1)


@click.command()
@home_option
@json_option
def push(home: Path, as_json: bool) -> None:
    """Send the spool to the lab once, and collect receipts."""
    from fieldd.remote.by_hand import sync_now
    from fieldd.uplink.push import deliver

    start_logging(logging.ERROR)
    with open_station(home) as (station, spool):
        if station.config.lab is None:
            raise UsageProblem(
                tr("fieldd.toml has no [lab] table. Add one, or use `fieldd export DRIVE`.")
            )
        # So that `card safe` has a confirmation to use, on a laptop that is offline tomorrow.
        yesterday = now() - timedelta(days=1)
        exchange = partial(deliver, station, station.config.lab, spool, confirmed_since=yesterday)
        delivery = sync_now(station, spool, exchange)
        _print_delivery(delivery, len(spool.unreceipted()), as_json)
    if not (delivery.compared or as_json):
        say(tr("  The lab has not yet said whether it still holds the earlier files."))
    if delivery.refused:
        raise SystemExit(1)


@click.command()
@click.argument("drive", type=Place(exists=True, file_okay=False, path_type=Path))
@home_option
@json_option
def export(drive: Path, home: Path, as_json: bool) -> None:
    """Copy the spool to a USB drive, and take the receipts on it."""
    import sqlite3

    from fieldd.config import Station
    from fieldd.documents import USB_FOLDER
    from fieldd.remote.by_hand import sync_now
    from fieldd.uplink.usb_drive import export, rescue

    start_logging(logging.ERROR)
    folder = drive / USB_FOLDER / Station.load(home).code
    try:
        with open_station(home) as (station, spool):
            delivery = sync_now(station, spool, partial(export, station, spool, folder))
            waiting = len(spool.unreceipted())
    except (OSError, sqlite3.DatabaseError) as error:
        if isinstance(error, OSError) and Path(error.filename or home).is_relative_to(
            folder.parent
        ):
            raise
        delivery = rescue(home, folder, error)
        waiting = len(delivery.sent)
    _print_delivery(delivery, waiting, as_json)
    # A file that was only damaged on the way is on the drive again, and needs nobody's help.
    if any(receipt.held for receipt in delivery.refused):
        raise SystemExit(1)


def _print_delivery(delivery: "SyncOutcome", waiting: int, as_json: bool) -> None:
    from fieldd.files.examine import print_findings
    from fieldd.finding import has_error

    if has_error(delivery.findings):
        click.get_current_context().meta["failed"] = True
    if as_json:
        print_json(vars(delivery) | {"waiting": waiting})
        return
    say(
        tr(
            "{sent} file(s) sent, {receipted} receipted, {waiting} waiting for a receipt.",
            sent=len(delivery.sent),
            receipted=len(delivery.receipted),
            waiting=waiting,
        )
    )
    for receipt in delivery.refused:
        say(f"  {receipt.sha256[:12]}: {receipt.reason_text}")
    print_findings(delivery.findings)


@click.command()
@home_option
@json_option
def status(home: Path, as_json: bool) -> None:
    """Show the last readings, open alarms and the backlog."""
    from fieldd.common.locks import is_held
    from fieldd.documents import Reading
    from fieldd.files.examine import print_findings
    from fieldd.store import rounds
    from fieldd.store.alarms import open_alarms
    from fieldd.store.clock_log import latest_check
    from fieldd.store.ledger import link_problem, recall
    from fieldd.store.visits import typed_alarms
    from fieldd.uplink.trust import trusted_lab

    with open_station(home) as (station, spool):
        db, names = spool.db, [recorder.name for recorder in station.config.recorders]
        names = rounds.recorders(db) if station.is_laptop else names
        readings = {name: recall(db, f"{name}/reading", Reading) for name in names}
        checks = {name: latest_check(db, name) for name in names}
        alarms, backlog = open_alarms(db) + typed_alarms(db), spool.backlog()
        contact, problem = recall(db, "link/contact", str), link_problem(db)
    running = is_held(home / "run" / "daemon")
    if as_json:
        recorders = [{"name": n, "reading": readings[n], "clock": checks[n]} for n in names]
        link = {"backlog": backlog, "last_contact": contact, "link_problem": problem}
        print_json(
            {"station": station.code, "running": running, "recorders": recorders, "alarms": alarms}
            | link
            | {"lab": trusted_lab(station)}
        )
        return
    state = tr("running") if running else tr("not running")
    say(f"{station.code}: fieldd {state}")
    say(f"  {tr('Last contact with the lab')}: {short_time(contact)}")
    say(f"  {tr('Records without a receipt')}: {backlog}")
    if problem:
        say(f"  {problem}")
    for name, reading in readings.items():
        say(
            tr("{name}: read {time}", name=name, time=short_time(reading.time if reading else None))
        )
        if reading and reading.status.clock:
            say(f"  {tr('Clock')}: {clock_summary(checks[name])}")
            say(f"  {_health_summary(reading.status)}")
    say(tr("{count} open alarm(s)", count=len(alarms)))
    print_findings(alarm.finding for alarm in alarms)


def _health_summary(status: "Status") -> str:
    free_mb = None if status.free_bytes is None else status.free_bytes / 2**20
    parts = (
        (status.battery_v, tr("Battery {:.1f} V")),
        (status.temperature_c, "{:.1f} °C"),
        (free_mb, tr("{:.1f} MB free")),
        (status.fill_percent, tr("cards {:.0f} % full")),
        (status.events, tr("{} event(s)")),
    )
    return ", ".join(text.format(value) for value, text in parts if value is not None)


@click.command()
@home_option
@json_option
def events(home: Path, as_json: bool) -> None:
    """List the events in the ledger, newest first."""
    from fieldd.record import record_type_name
    from fieldd.store.events import newest_first

    with open_station(home) as (_, spool):
        found = newest_first(spool.db)
    if as_json:
        print_json(*found)
    else:
        headings = tr("recorder,file,start (UTC),correction (s),peak (gal),kind,errors,receipted")
        body = (
            (
                event.recorder,
                event.name,
                short_time(event.start),
                event.correction and event.correction.seconds,
                event.peak_gal,
                record_type_name(event.attribute),
                sum(finding.level == "error" for finding in event.findings),
                short_time(event.receipted),
            )
            for event in found
        )
        print_table(headings.split(","), body)


COMMANDS = [run, poll, push, export, status, events]
