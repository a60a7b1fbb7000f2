"""Commands that fill and search the catalog."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say, start_logging
from labsync.cli.asking import asking, before_opening, yes_option
from labsync.cli.opening import (
    archiving,
    changing,
    reading,
)
from labsync.cli.options import (
    POSITIVE,
    UNITS,
    date_option,
    gathered,
    home_option,
    localised,
    public_option,
    query_options,
    read_options,
    text_option,
    who_option,
)

if TYPE_CHECKING:
    from labsync.catalog.queries.search import Query, Unmatched
    from labsync.formats.base import ReadOptions
    from labsync.tables import Contents, Hints


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@home_option
@read_options
@json_option
def ingest(paths: tuple[Path, ...], home: Path, options: "ReadOptions", as_json: bool) -> None:
    """Archive, process and catalog records from disk.

    It takes files, folders, zips, card images or a station's USB drive.
    """
    from labsync.catalog import files, records
    from labsync.catalog.alerting import alarms
    from labsync.catalog.queries import search
    from labsync.intake import disk, slips, usb_drive
    from labsync.rules.assignment import SHARED_CODE

    start_logging(logging.WARNING)
    with changing(home, create=True) as (lab, db):
        asking(yes=True)(slips.of_files(lab, db, options.station))  # new codes are usual here
        before = {(each.id, each.code) for each in alarms.open_faults(db)}
        with archiving(lab, db) as show:
            tally = disk.ingest(lab, db, paths, options, show)
        opened = [each for each in alarms.open_faults(db) if (each.id, each.code) not in before]
        found = {}
        for item in tally.taken:
            if number := files.withdrawn_by(db, item.sha256):
                tally.skipped.append((item.name, records.WITHDRAWN(number=number)))
            else:
                found[item] = search.record_named(db, item.sha256)
    shared = (f for row in found.values() for f in row.findings if f.code == SHARED_CODE.code)
    tally.notes += dict.fromkeys(shared)
    damaged = {
        item.name: f
        for item, row in found.items()
        for f in row.findings[::-1]
        if f.level == "error"
    }
    new, known = (
        sum(item.is_new for item in tally.taken),
        sum(not item.is_new for item in tally.taken),
    )
    groups = {
        "skipped": tally.skipped,
        "unreadable": tally.unreadable,
        "damaged": list(damaged.items()),
    }
    tests = {row.sha256: row for row in found.values() if row.test}.values()
    passed = sum(row.test == "passed" for row in tests)
    not_passed = [
        (row.name, finding)
        for row in tests
        for finding in row.findings
        if finding.level != "info" and finding.code.startswith(("sensor.", "test."))
    ]
    if as_json:
        listed = {
            key: [{"file": name, "finding": why} for name, why in items]
            for key, items in (groups | {"tests_not_passed": not_passed}).items()
        }
        counts = {"taken": new, "known": known, "reports": tally.reports, "notes": tally.notes}
        raised = [{"station": each.station, "finding": each.finding} for each in opened]
        print_json(counts | listed | {"tests_passed": passed, "alarms_opened": raised})
    else:
        labels = tr("Skipped|UNREADABLE|KEPT, WITH ERRORS").split("|")
        for label, items in zip(labels, groups.values(), strict=True):
            for name, why in items:
                is_refused = why.code == usb_drive.HELD_BACK.code
                say(f"{tr('REFUSED') if is_refused else label}: {name}: {why.text}")
        for name, why in not_passed:
            say(f"{tr('TEST NOT PASSED')}: {name}: {why.text}")
        skipped, bad = len(tally.skipped), len(tally.unreadable) + len(damaged)
        reports = tr(", {reports} status report(s)", reports=tally.reports) * bool(tally.reports)
        say(
            tr(
                "{new} file(s) taken{reports}, {known} known already, {skipped} skipped, {bad} "
                "with errors.",
                new=new,
                reports=reports,
                known=known,
                skipped=skipped,
                bad=bad,
            )
        )
        if tests:
            say(
                tr(
                    "{passed} of {count} functional test(s) passed.",
                    passed=passed,
                    count=len(tests),
                )
            )
        for alarm in opened:
            say(f"{tr('NEW ALARM')}: {alarm.station}: {alarm.finding.text}")
        for note in tally.notes:
            say(note.text)
    if damaged or tally.unreadable:
        raise SystemExit(1)


def _hints(**given: str | None) -> "Hints":
    from labsync.intake.table_import import hints_from

    return hints_from(given)


_hint_options = gathered(
    "hints",
    _hints,
    date_order=click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="The order in dates such as 01/02/2003.",
    ),
    zone=click.option(
        "--zone",
        metavar="ZONE",
        help="Time zone for origin times that have none: UTC-5, America/Lima.",
    ),
    ignore_notes=click.option(
        "--ignore-notes", flag_value="yes", help="Take no time zone from the titles and notes."
    ),
    for_station=click.option(
        "--for-station", metavar="CODE", help="A design spectrum: the station that it is for."
    ),
    for_zone=click.option(
        "--for-zone", metavar="NAME", help="A design spectrum: its zone in the station table."
    ),
    units=click.option("--units", type=UNITS, help="A design spectrum: its accelerations' unit."),
    damping=click.option(
        "--damping", metavar="N", help="A design spectrum: 0, 2, 5, 10 or 20 %. Default: 5."
    ),
    name=click.option("--name", help="A design spectrum: its source, such as NSR-10."),
    column=click.option(
        "--column", metavar="HEADING", help="A design spectrum: which column to take, of several."
    ),
)


@click.command("import")
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@home_option
@_hint_options
@click.option(
    "--fdsn", "days", type=POSITIVE, metavar="DAYS", help="Ask the configured FDSN service instead."
)
@click.option("--dry-run", is_flag=True, help="Print what the files say, and change nothing.")
@click.option("--why", default="", help="The reason, for the history.")
@who_option
@yes_option
@json_option
def import_(
    files: tuple[Path, ...],
    home: Path,
    hints: "Hints",
    days: float | None,
    dry_run: bool,
    why: str,
    who: str,
    yes: bool,
    as_json: bool,
) -> None:
    """Import or revise stations, earthquakes and design spectra.

    It reads CSV, xlsx, StationXML and QuakeML, and ends by naming what it did not use.
    """
    from labsync.intake import agency, slips, table_import

    if not (files or days):
        raise click.UsageError(tr("Name a file, or give --fdsn DAYS."))
    tables = {path: _read_table(path, hints) for path in files}  # all, before any is imported
    left = {
        path: [f"{path.name}: {line}" for line in table.left.lines()]
        for path, table in tables.items()
    }
    if dry_run:
        for row in (row for table in tables.values() for row in table.as_read()):
            print_json(row)
        for line in chain(*left.values()):
            say(line, err=True)
        _warn_of_opening(home, tables.values())
        return
    with changing(home, create=True) as (lab, db):
        if days and not lab.config.fdsn:
            raise UsageProblem(tr("labsync.toml has no [fdsn] table with a url."))
        for table in tables.values():
            asking(yes)(slips.of_table(db, table.rows))
        before_opening(table_import.opened_by_tables(lab, db, tables.values()), in_advance=True)
        done = []
        for path, table in tables.items():
            done += table_import.import_table(lab, db, table.rows, who, why, table.rejected)
            done[-1].unused.extend(left[path])
        if days and lab.config.fdsn:
            done.append(agency.fetch_earthquakes(lab, db, lab.config.fdsn, days))
    for one in done:
        kind = table_import.KINDS[one.kind]
        counts = tr("{new} new, {revised} revised, {unchanged} unchanged")
        counts += tr(", {deleted} deleted by the agency") * bool(one.deleted)
        print_json(one) if as_json else say(f"{kind}: {counts.format(**vars(one))}.")
    if not as_json:
        lines = [line for one in done for line in one.unused]
        say("\n".join(lines) or tr("No column, sheet or row was left unused."))


def _warn_of_opening(home: Path, tables: Iterable["Contents"]) -> None:
    from labsync.intake import slips, table_import

    with ExitStack() as opened:
        try:
            lab, db = opened.enter_context(reading(home))
        except Problem:  # a dry run needs no lab
            return
        asking(yes=True)(slips.of_opening(table_import.opened_by_tables(lab, db, tables)))


def _read_table(path: Path, hints: "Hints") -> "Contents":
    from fieldd.files.reading import read_file
    from labsync import tables

    try:
        return tables.read_file(read_file(path), hints)
    except Problem as error:
        kind = UsageProblem if isinstance(error, UsageProblem) else Problem
        raise kind(f"{path}: {error}") from None


@click.command("records")
@home_option
@public_option
@query_options
@json_option
def list_records(home: Path, query: "Query", as_json: bool) -> None:
    """List and search the records, newest first."""
    from labsync.catalog.earthquakes import get
    from labsync.catalog.queries import search
    from labsync.cli.tables import print_marked_table
    from labsync.model.marks import Marked
    from labsync.products.text.earthquake_names import earthquake_name
    from labsync.products.text.wording import start_of, word

    with reading(home) as (_, db):
        page = search.page_of_records(db, query)
        keys = set() if as_json else {row.earthquake or row.candidate for row in page.records}
        names = {key: earthquake_name(quake) for key in keys if (quake := get(db, key))}
    found = page.records
    if as_json:
        for row in found:
            print_json(row)
        return
    headings = tr("id,start (UTC),station,PGA (gal),earthquake,km,quality,file")
    body = (
        (
            *(row.sha256[:10], start_of(row), row.station),
            None if row.test else Marked(row.ground_pga, row.ground_mark),
            names.get(row.earthquake or row.candidate, "")
            + "?" * (not row.earthquake and bool(row.candidate)),
            row.epicentral_km and round(row.epicentral_km),
            ", ".join(map(word, filter(None, (row.stage, row.unusual_type)))),
            row.name,
        )
        for row in found
    )
    print_marked_table(headings.split(","), body)
    _say_why(page.unmatched)


def _say_why(unmatched: "Unmatched | None") -> None:
    if unmatched:
        from labsync.products.searching import why_empty

        say(why_empty(unmatched, {}, {}), err=True)


@click.command()
@click.argument("record")
@home_option
def show(record: str, home: Path) -> None:
    """Print all that the catalog knows of a record, as JSON."""
    import msgspec

    from labsync.catalog.queries import details

    with reading(home) as (_, db):
        click.echo(msgspec.json.format(msgspec.json.encode(details.record_details(db, record))))


@click.command()
@click.argument("which", metavar="[ID]", required=False)
@home_option
@public_option
@date_option
@text_option
@json_option
def earthquakes(
    which: str | None, home: Path, date: str | None, text: str | None, as_json: bool
) -> None:
    """List the earthquakes, or print the table of one.

    The table gives peaks and dominant periods by station and component.
    """
    from labsync.catalog.queries import details, earthquake_search, search
    from labsync.cli.tables import print_marked_table
    from labsync.model.marks import Marked
    from labsync.products.text.earthquake_names import place_name

    with reading(home) as (_, db):
        quake = details.earthquake_details(db, which) if which else None
        query = localised(home, search.Query(date=date, text=text, limit=0 if quake else None))
        page = earthquake_search.page_of_earthquakes(db, query)
    found = page.earthquakes
    if as_json:
        for row in [quake] if quake else found:
            print_json(row)
    elif quake:
        headings = tr("station,sensor,component,PGA (gal),PGV (cm/s),PGD (cm),period (s),km")
        channels = (
            (
                *(peak.station, peak.place, peak.component),
                *(Marked(value, peak.marks.get("peaks")) for value in (peak.pga, peak.pgv)),
                Marked(peak.pgd, peak.marks.get("displacement")),
                Marked(peak.period_s, peak.marks.get("spectra")),
                Marked(peak.epicentral_km, peak.marks.get("position")),
            )
            for peak in quake.peaks
        )
        print_marked_table(headings.split(","), channels)
    else:
        headings = tr("id,magnitude,latitude,longitude,records,name")
        sizes = (row.magnitude and f"{row.magnitude:.1f} {row.magnitude_type}" for row in found)
        body = (
            (r.id, size, r.latitude, r.longitude, r.records, place_name(r))
            for r, size in zip(found, sizes, strict=True)
        )
        print_table(headings.split(","), body)
        _say_why(page.unmatched)


def _print_history(home: Path, code: str, as_json: bool) -> None:
    from labsync.catalog.queries import station_details

    with reading(home) as (lab, db):
        station = station_details.station_details(lab, db, code)
    if as_json:
        print_json(station)
        return
    spans = [(tr("station table"), e.start, e.end, e) for e in station.epochs]
    learned = [(tr("its records"), s.first, s.last, s) for s in station.learned]
    keys = ("instrument", "serial", "latitude", "longitude")
    body = (
        (source, first and first.date(), last and last.date(), *(getattr(it, k) for k in keys))
        for source, first, last, it in (*spans, *learned)
    )
    print_table(tr("source,from,to,recorder,serial,latitude,longitude").split(","), body)


@click.command()
@click.argument("code", required=False)
@home_option
@json_option
def stations(code: str | None, home: Path, as_json: bool) -> None:
    """List the stations, or the recorders and positions of one.

    A star marks one that is not in the station table.
    """
    from labsync.catalog.queries import station_details

    if code:
        _print_history(home, code, as_json)
        return
    with reading(home) as (lab, db):
        found = station_details.station_list(lab, db)
    if as_json:
        for row in found:
            print_json(row)
        return
    headings = tr("code,latitude,longitude,Vs30 (m/s),class,zone,recorder,records,name")
    keys = ("latitude", "longitude", "vs30", "site_class", "zone", "instrument", "records", "name")
    print_table(
        headings.split(","),
        (
            [row.code + " *" * (not row.in_table), *(getattr(row, key) for key in keys)]
            for row in found
        ),
    )


COMMANDS = [ingest, import_, list_records, show, earthquakes, stations]
