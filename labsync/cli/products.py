"""Commands that export what the catalog holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import FILE, FOLDER, json_option, print_json, print_table, say
from fieldd.common.times import short_time
from labsync.cli.opening import reading, warn_if_restricted, warn_if_restricted_in
from labsync.cli.options import (
    LazyChoice,
    gathered,
    home_option,
    plot_option,
    public_option,
    query_options,
)
from labsync.cli.progress import progress
from labsync.cli.record_files import write_files

if TYPE_CHECKING:
    from sqlite_utils import Database

    from labsync.catalog.queries.search import Query
    from labsync.products.exporting.bundles import Bundle
    from labsync.products.exporting.exports import Wanted

_formats_option = click.option(
    "--to",
    "--format",
    "formats",
    type=LazyChoice("labsync.products.exporting.exports", "FORMATS"),
    multiple=True,
    default=["asa"],
    help="May be given several times. Default: asa.",
)
_units_option = click.option(
    "--units",
    type=click.Choice(["gal", "g"]),
    default="gal",
    help="The unit in csv and pdf. Default: gal.",
)
_file_option = click.option("--out", type=FILE, required=True)


def _wanted(corrected: bool | None, units: str) -> "Wanted":
    from labsync.products.exporting.exports import Wanted

    return Wanted(corrected, units)


_samples_options = gathered(
    "wanted",
    _wanted,
    corrected=click.option(
        "--corrected/--recorded",
        default=None,
        help="Which samples. Default: corrected for lis and spa only.",
    ),
    units=_units_option,
)


@click.command()
@click.argument("names", metavar="RECORD...", nargs=-1, required=True)
@home_option
@public_option
@_formats_option
@_samples_options
@click.option("--out", type=FOLDER, default=".", help="A folder.")
def export(
    names: tuple[str, ...], home: Path, formats: tuple[str, ...], wanted: "Wanted", out: Path
) -> None:
    """Write cataloged records with their station and earthquake.

    For the record's sheet, give --to pdf; for its spectra as CSV, --to spectra. If the records
    have owners, credits.txt in the folder names them.
    """
    from fieldd.common.durable import write_durably
    from labsync.catalog import records
    from labsync.products.exporting import exports
    from labsync.products.text.credits import FILE_NAME, credits_file

    with reading(home) as (lab, db):
        found, credits = [records.find(db, name) for name in names], out / FILE_NAME
        warn_if_restricted(db, found)
        for record in found:
            for kind in formats:
                files = exports.files_of(lab, db, record, kind, wanted)
                say("\n".join(map(str, write_files(out, files))))
        before = credits.read_bytes() if credits.is_file() else b""
        for text in credits_file(lab, records.with_ids(db, found), before).values():
            write_durably(credits, text)
            say(tr("{path} names the records' owners.", path=credits), err=True)


@click.command()
@click.argument("earthquake")
@home_option
@public_option
@_formats_option
@_samples_options
@click.option("--out", type=FILE, help="Default: ID.zip.")
def bundle(
    earthquake: str, home: Path, formats: tuple[str, ...], wanted: "Wanted", out: Path | None
) -> None:
    """Zip an earthquake's records, with an index."""
    from labsync.catalog import earthquakes
    from labsync.catalog.queries import search
    from labsync.products.exporting.bundles import Bundle

    with reading(home) as (lab, db):
        quake = earthquakes.find(db, earthquake).id
        found = search.record_ids(db, search.Query(earthquake=quake, sort="distance"))
        _write_zip(db, Bundle(lab, found, formats, wanted), out or Path(wanted.zip_name(quake)))


@click.command("zip")
@home_option
@public_option
@query_options
@_formats_option
@_units_option
@_file_option
def zip_(home: Path, query: "Query", formats: tuple[str, ...], units: str, out: Path) -> None:
    """Zip a search's records, corrected, with an index."""
    from labsync.catalog.queries import search
    from labsync.products.exporting.bundles import Bundle
    from labsync.products.exporting.exports import Wanted

    with reading(home) as (lab, db):
        if not (found := search.record_ids(db, query)):
            raise Problem(tr("No records."))
        _write_zip(db, Bundle(lab, found, formats, Wanted(True, units)), out)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes long to write. It gets its name only when it is whole."""
    if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
        with path.open("wb") as file:
            yield file
        return
    part = path.with_name(f"{path.name}.part")
    try:
        with part.open("wb") as file:
            yield file
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _write_zip(db: "Database", bundle: "Bundle", out: Path) -> None:
    warn_if_restricted(db, bundle.records)
    with _replacing(out) as file, progress(tr("Writing")) as show:
        for done, piece in enumerate(bundle.pieces(db)):
            file.write(piece)
            show(done, len(bundle.records) - done)
    for line in bundle.left_out:
        say(line, err=True)
    say(tr("{path}: {count} record(s)", path=out, count=bundle.written))
    if bundle.left_out:
        raise SystemExit(1)


@click.command()
@home_option
@public_option
@query_options
@click.option("--out", type=FILE, help="Default: standard output.")
def flatfile(home: Path, query: "Query", out: Path | None) -> None:
    """Write a CSV of metadata and measures, a row for each record."""
    from labsync.catalog.queries import details, search
    from labsync.products.exporting import flatfile

    with reading(home) as (lab, db):
        content = flatfile.flatfile(lab, details.processed_among(db, query))
        warn_if_restricted(db, search.record_ids(db, query))
    if out:
        out.write_bytes(content)
    else:
        click.echo(content, nl=False)


@click.command()
@click.argument("year", type=click.IntRange(1900, 2200))
@home_option
@public_option
@click.option("--out", type=FILE, help="Default: catalog-YEAR.pdf.")
def yearbook(year: int, home: Path, out: Path | None) -> None:
    """Make a year's printed catalog.

    It has a cover, a map, tables of the earthquakes and stations, the method, an index, and a sheet
    for each component.
    """
    from labsync.products.printing.yearbook import records_of_year, year_pdf

    with reading(home) as (lab, db), progress(tr("Drawing")) as show:
        found = records_of_year(db, year)
        warn_if_restricted(db, (each.id for each in found))
        with _replacing(out := out or Path(f"catalog-{year}.pdf")) as file:
            pages = year_pdf(lab, db, year, found, file, show)
    say(tr("{path}: {count} pages", path=out, count=pages))


@click.command("map")
@click.argument("earthquake")
@home_option
@public_option
@click.option(
    "--quantity",
    type=click.Choice(["pga", "pgv", "pgd", "period_s"]),
    default="pga",
    show_default=True,
)
@click.option(
    "--component",
    type=click.Choice(["peak", "L", "T", "V"], case_sensitive=False),
    default="peak",
    show_default=True,
    help="A station's peak is its largest horizontal at ground level.",
)
@_units_option
@_file_option
def earthquake_map(
    earthquake: str, home: Path, quantity: str, component: str, units: str, out: Path
) -> None:
    """Draw an earthquake's peaks or dominant periods on a map.

    Peak acceleration and velocity are coloured by intensity. It is written as .png, .pdf or .svg.
    """
    from labsync.catalog import earthquakes
    from labsync.products.maps import pictures, shaking
    from labsync.products.printing import figures

    with reading(home) as (lab, db):
        quake, measure = (
            earthquakes.find(db, earthquake),
            shaking.MappedMeasure(quantity, component, units == "g"),
        )
        picture = pictures.earthquake_map(lab, db, quake, measure, figures.picture_format(out))
        warn_if_restricted_in(db, quake.id)
    out.write_bytes(picture)
    say(str(out))


@click.command("site-effects")
@click.argument("station")
@home_option
@public_option
@click.option(
    "--component",
    type=click.Choice(["H", "L", "T", "V", "H/V"]),
    help="Default: H, both horizontals over the rock's; with no rock, H/V.",
)
@plot_option
@json_option
def site_effects(
    station: str, home: Path, component: str | None, plot: Path | None, as_json: bool
) -> None:
    """Give a soil station's transfer functions and its period.

    There is one function for each earthquake, and their mean.
    """
    from dataclasses import asdict

    from labsync.catalog.queries import search
    from labsync.products import site_effects
    from labsync.products.printing import plots
    from labsync.products.text.site_wording import period_text, pick_cells
    from labsync.products.text.wording import marked_in_words

    with reading(home) as (lab, db):
        station = search.station_named(db, station)
        every = site_effects.transfer_functions(lab, db, station)
        used = (record for each in every for record in (each.record, each.reference_record))
        warn_if_restricted(db, filter(None, used))
    periods = site_effects.periods(every)
    component = component or ("H" if "H" in periods else site_effects.HV)
    if not (found := [function for function in every if component in function.ratios]):
        if component == site_effects.HV:
            raise Problem(
                tr(
                    "{station} has no usable record of three components on the surface.",
                    station=station,
                )
            )
        raise Problem(
            tr(
                "{station} has no record with a borehole sensor or a rock station to compare with.",
                station=station,
            )
        )
    curves = [
        (
            marked_in_words(
                short_time(f.time), "unreliable" if component in f.unreliable else None
            ),
            "V" if component == site_effects.HV else f.reference,
            f.ratios[component],
        )
        for f in found
    ]
    unreliable = site_effects.unreliable_means(every)
    mean = marked_in_words(tr("mean"), "unreliable" if component in unreliable else None)
    curves.append((mean, "", site_effects.means(found)[component]))
    if as_json:
        print_json(site_effects.as_json(station, every))
    else:
        headings = tr("record,against,period (s),amplification")
        rows = ((name, base, *pick_cells(ratio.pick)) for name, base, ratio in curves)
        print_table([*headings.split(","), ""], rows)
        for name in dict.fromkeys((component, site_effects.HV)):
            if name in periods:
                label = marked_in_words(name, "unreliable" if name in unreliable else None)
                say(f"{label}: {period_text(**asdict(periods[name]))}")
    if plot:
        lines = [("_" * bool(base) + name, ratio.hz, ratio.smooth) for name, base, ratio in curves]
        marks = [(f"{s:.3g} s", 1 / s) for s in [periods[component].period_s] if s]
        title = f"{station} {component}"
        plots.plot_curves(plot, title, plots.ratio_labels(), lines, "xy", marks=marks)


COMMANDS = [export, bundle, zip_, flatfile, yearbook, earthquake_map, site_effects]
