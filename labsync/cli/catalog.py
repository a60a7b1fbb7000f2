"""Commands that fill, search and edit the catalog."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say, start_logging
from fieldd.common.times import now, short_time
from labsync.cli.shared import (
    POSITIVE,
    changing,
    home_option,
    process_pending,
    progress,
    query_options,
    read_options,
    reading,
    who_option,
)

if TYPE_CHECKING:
    from labsync.catalog.search import Query
    from labsync.formats.base import ReadOptions


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@home_option
@read_options
@json_option
def ingest(paths: tuple[Path, ...], home: Path, options: "ReadOptions", as_json: bool) -> None:
    """Archive, process and catalog files, folders, zips, card images or a station's USB stick."""
    from labsync.catalog import records, search
    from labsync.intake import disk

    start_logging(logging.WARNING)
    with changing(home, create=True) as (lab, db):
        with progress(tr("Archiving", "Archivando")) as show:
            tally = disk.ingest(lab, db, paths, options, show)
        process_pending(lab, db)
        found = {
            item: search.record_row(db, records.find(db, item.sha256)) or {} for item in tally.taken
        }
    damaged = {
        item.name: f
        for item, row in found.items()
        for f in row["findings"][::-1]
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
    if as_json:
        listed = {
            key: [{"file": name, "finding": why} for name, why in items]
            for key, items in groups.items()
        }
        print_json({"taken": new, "known": known, "reports": tally.reports} | listed)
    else:
        labels = tr(
            "Skipped|UNREADABLE|KEPT, WITH ERRORS", "Omitido|ILEGIBLE|GUARDADO, CON ERRORES"
        ).split("|")
        for label, items in zip(labels, groups.values(), strict=True):
            for name, why in items:
                say(f"{label}: {name}: {why.text}")
        skipped, bad = len(tally.skipped), len(tally.unreadable) + len(damaged)
        reports = tr(
            f", {tally.reports} station report(s)", f", {tally.reports} reporte(s)"
        ) * bool(tally.reports)
        say(
            tr(
                f"{new} file(s) taken{reports}, {known} known already, {skipped} skipped, {bad} "
                "with errors.",
                f"{new} archivo(s) ingresado(s){reports}, {known} ya conocido(s), {skipped} "
                f"omitido(s), {bad} con errores.",
            )
        )
    raise SystemExit(int(bool(damaged or tally.unreadable)))


@click.command("import")
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@home_option
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates such as 01/02/2003."
)
@click.option(
    "--fdsn", "days", type=POSITIVE, metavar="DAYS", help="Ask the configured FDSN service instead."
)
@click.option("--dry-run", is_flag=True, help="Print what the files say, and change nothing.")
@click.option("--why", default="", help="Kept with the change.")
@who_option
@json_option
def import_(
    files: tuple[Path, ...],
    home: Path,
    date_order: str | None,
    days: float | None,
    dry_run: bool,
    why: str,
    who: str,
    as_json: bool,
) -> None:
    """Import or revise stations and earthquakes from CSV, xlsx, StationXML or QuakeML."""
    from fieldd.common.files import read_file
    from labsync import imports
    from labsync.tables import read_table

    if not (files or days):
        raise click.UsageError("Name a file, or give --fdsn DAYS.")
    tables = []
    for path in files:  # all are read before any is imported
        try:
            tables.append(read_table(read_file(path), date_order))
        except Problem as error:
            raise (UsageProblem if isinstance(error, UsageProblem) else Problem)(
                f"{path}: {error}"
            ) from None
    if dry_run:
        for row in (row for table in tables for row in table):
            print_json(row)
        return
    with changing(home, create=True) as (lab, db):
        done = [imports.import_table(lab, db, table, who, why) for table in tables]
        if days and not lab.config.fdsn:
            raise UsageProblem(
                tr(
                    "labsync.toml has no [fdsn] table with a url.",
                    "labsync.toml no tiene la tabla [fdsn] con url.",
                )
            )
        if days and lab.config.fdsn:
            done.append(imports.fetch_earthquakes(lab, db, lab.config.fdsn, days))
    for one in done:
        kind = tr(one.kind.title(), "Estaciones" if one.kind == "stations" else "Sismos")
        counts = tr(
            "{new} new, {revised} revised, {unchanged} unchanged",
            "{new} altas, {revised} revisiones, {unchanged} sin cambio",
        )
        print_json(one) if as_json else say(f"{kind}: {counts.format(**vars(one))}.")


@click.command("records")
@home_option
@query_options
@json_option
def list_records(home: Path, query: "Query", as_json: bool) -> None:
    """List and search the records, newest first."""
    from labsync.catalog import search
    from labsync.wording import word

    with reading(home) as (_, db):
        found = search.find_records(db, query)
    if as_json:
        for row in found:
            print_json(row)
        return
    headings = tr(
        "id,start (UTC),station,PGA (gal),earthquake,km,state,file",
        "id,inicio (UTC),estación,PGA (gal),sismo,km,estado,archivo",
    )
    body = (
        (
            *(row["sha256"][:10], short_time(row["time"]), row["station"], row["pga"]),
            row["earthquake"] or (row["candidate"] and f"{row['candidate']}?"),
            row["epicentral_km"] and round(row["epicentral_km"]),
            word(row["quality"] if row["status"] == "processed" else row["status"])
            + (
                f", {word(row['attribute'])}"
                if row["attribute"] not in (None, "earthquake")
                else ""
            ),
            row["name"],
        )
        for row in found
    )
    print_table(headings.split(","), body)


@click.command()
@click.argument("record")
@home_option
def show(record: str, home: Path) -> None:
    """Print all that the catalog knows of a record, as JSON."""
    import msgspec

    from labsync.catalog import details, records

    with reading(home) as (_, db):
        click.echo(
            msgspec.json.format(
                msgspec.json.encode(details.record_details(db, records.find(db, record)))
            )
        )


@click.command()
@click.argument("which", metavar="[ID]", required=False)
@home_option
@click.option("--date", help="YYYYMMDDhhmm or any start of it.")
@json_option
def earthquakes(which: str | None, home: Path, date: str | None, as_json: bool) -> None:
    """List the earthquakes, or print one's peaks and dominant periods by station and component."""
    from labsync.catalog import details, search

    with reading(home) as (_, db):
        found = (
            [details.earthquake_details(db, which)]
            if which
            else search.find_earthquakes(db, search.Query(date=date))
        )
    if as_json:
        for row in found:
            print_json(row)
    elif which:
        headings = tr(
            "station,sensor,component,PGA (gal),PGV (cm/s),PGD (cm),period (s),km",
            "estación,sensor,componente,PGA (gal),PGV (cm/s),PGD (cm),periodo (s),km",
        )
        keys = ("station", "place", "component", "pga", "pgv", "pgd", "period_s", "epicentral_km")
        print_table(
            headings.split(","), ([peak[key] for key in keys] for peak in found[0]["peaks"])
        )
    else:
        headings = tr(
            "id,magnitude,latitude,longitude,records,name",
            "id,magnitud,latitud,longitud,registros,nombre",
        )
        sizes = (
            row["magnitude"] and f"{row['magnitude']:.1f} {row['magnitude_type']}" for row in found
        )
        body = (
            (r["id"], size, r["latitude"], r["longitude"], r["records"], r["name"])
            for r, size in zip(found, sizes, strict=True)
        )
        print_table(headings.split(","), body)


@click.command()
@home_option
@json_option
def stations(home: Path, as_json: bool) -> None:
    """List the stations. A star marks one that is not in the station table."""
    from labsync.catalog import overview

    with reading(home) as (lab, db):
        found = overview.station_list(lab, db)
    if as_json:
        for row in found:
            print_json(row)
        return
    headings = tr(
        "code,latitude,longitude,recorder,records,name",
        "código,latitud,longitud,aparato,registros,nombre",
    )
    keys = ("latitude", "longitude", "instrument", "records", "name")
    print_table(
        headings.split(","),
        ([row["code"] + " *" * (not row["in_table"]), *map(row.get, keys)] for row in found),
    )


@click.command()
@click.argument("record")
@click.argument(
    "action",
    type=click.Choice(["attach", "detach", "automatic", "reclassify", "retime", "refilter"]),
)
@home_option
@click.option("--earthquake", help="attach: its id.")
@click.option(
    "--attribute",
    type=click.Choice(["earthquake", "calibration", "test", "noise"]),
    help="reclassify.",
)
@click.option("--start", metavar="TIME", help="retime: the first sample's true UTC time.")
@click.option("--shift", metavar="SECONDS", help="retime: add this to the recorded time.")
@click.option("--recipe", help="refilter.")
@click.option("--highpass", metavar="HZ", help="refilter.")
@click.option("--lowpass", metavar="HZ", help="refilter.")
@click.option("--order", metavar="N", help="refilter.")
@click.option("--why", required=True, help="Kept with the change.")
@who_option
def edit(record: str, action: str, home: Path, who: str, **given: str | None) -> None:
    """Change a record's earthquake, kind, time or filter. With no value, the last two undo."""
    from labsync import changes

    with changing(home) as (lab, db):
        changes.change_record(lab, db, record, action, given, who)
    say(tr("Done.", "Listo."))


@click.command()
@click.argument("earthquake")
@home_option
@click.option("--why", required=True, help="Kept with the change.")
@who_option
def withdraw(earthquake: str, home: Path, why: str, who: str) -> None:
    """Take an imported earthquake out of the catalog. Its records stay."""
    from labsync.catalog import earthquakes, edits
    from labsync.catalog.edit_kinds import EarthquakeImport, Listed

    with changing(home) as (lab, db):
        quake = earthquakes.find(db, earthquake)
        if quake["source"] != "table":
            raise UsageProblem(
                tr(
                    "It comes from its records: detach those instead.",
                    "Proviene de sus registros: desasócielos.",
                )
            )
        edits.make(
            lab,
            db,
            EarthquakeImport(
                time=now(), who=who, why=why, earthquakes=(Listed(None, id=quake["id"]),)
            ),
        )
    say(tr("Done.", "Listo."))


COMMANDS = [ingest, import_, list_records, show, earthquakes, stations, edit, withdraw]
