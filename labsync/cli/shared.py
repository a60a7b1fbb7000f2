"""Options and displays that several lab commands use."""

import functools
import getpass
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import EXISTING_FILE, FOLDER, home_option_for, say
from fieldd.common.text import printable
from fieldd.common.times import now

if TYPE_CHECKING:
    from collections.abc import Sequence

    from sqlite_utils import Database

    from fieldd.record import Record
    from labsync.catalog.queries.search import Query
    from labsync.config import Lab
    from labsync.formats.base import ReadOptions
    from labsync.processing.correction import Corrected
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import Pool

Command = Callable[..., Any]


class LazyChoice(click.Choice[str]):
    """A choice whose values are imported on first use, so that `labsync --help` loads no NumPy."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name, self.case_sensitive = module, name, False

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(getattr(import_module(self._module), self._name))


UNITS = LazyChoice("labsync.notation.units", "GAL_PER_UNIT")
FORMATS = LazyChoice("labsync.formats", "WRITERS")


class Number(click.ParamType):  # type: ignore[type-arg]
    """A finite number, with a decimal point or a decimal comma."""

    name = "number"

    def __init__(self, positive: bool = False) -> None:
        self._positive = positive

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = float(str(value).replace(",", "."))
        except ValueError:
            number = float("nan")
        if self._positive and not 0 < number < 1e15:
            self.fail(tr("{value} is not a positive finite number.", value=value), param, ctx)
        if not abs(number) < 1e15:
            self.fail(tr("{value} is not a finite number.", value=value), param, ctx)
        return number


NUMBER, POSITIVE = Number(), Number(positive=True)

home_option = home_option_for("labsync", "lab")
who_option = click.option(
    "--who", default=lambda: _user(), help="Who makes the change, for the history. Default: you."
)
file_argument = click.argument("file", type=Path)
plot_option = click.option(
    "--plot", type=Path, metavar="FILE", help="Draw it in a .png, .pdf or .svg."
)


def write_options(command: Command) -> Command:
    to = click.option(
        "--to",
        "kinds",
        type=FORMATS,
        multiple=True,
        help="Also write the resulting acceleration. May be given several times.",
    )
    return to(click.option("--out", type=FOLDER, default=".", help="The folder for --to.")(command))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "operator"


def gathered(
    target: str, build: Callable[..., Any], **options: Callable[[Command], Command]
) -> Callable[[Command], Command]:
    """Add several options to a command, which receives `build(**their values)` as `target`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**values: Any) -> Any:
            own = {name: values.pop(name) for name in options}
            return command(**values, **{target: build(**own)})

        decorated: Command = wrapper
        for option in reversed(options.values()):
            decorated = option(decorated)
        return decorated

    return decorate


def _read_options(start: str | None, stationxml: Path | None, **plain: Any) -> "ReadOptions":
    from fieldd.common.settings import station_code
    from fieldd.finding import Unreadable
    from labsync.formats.base import ReadOptions
    from labsync.notation.dates import moment_or_none
    from labsync.notation.stationxml import read_responses

    if start and not moment_or_none(start):
        raise UsageProblem(tr("--start: write it as 2017-09-19T18:14:03."))
    try:
        responses = read_responses(stationxml.read_bytes()) if stationxml else ()
    except Unreadable as error:
        raise UsageProblem(f"--stationxml: {error}") from None
    plain["station"] = plain["station"] and station_code(plain["station"])
    return ReadOptions(start=moment_or_none(start), responses=responses, **plain)


read_options = gathered(
    "options",
    _read_options,
    interval=click.option("--interval", type=POSITIVE, help="Columns: seconds between samples."),
    units=click.option(
        "--units",
        type=UNITS,
        help="The samples' unit, where the file gives none or an impossible one.",
    ),
    channels=click.option(
        "--channels",
        type=click.IntRange(1),
        help="Columns: how many channels; 1 if a line holds consecutive samples.",
    ),
    skip=click.option(
        "--skip", type=click.IntRange(0), help="Columns: header lines, if they look like data."
    ),
    fortran=click.option(
        "--fortran", metavar="FORMAT", help="Columns: a Fortran format such as 8F10.3."
    ),
    station=click.option("--station", help="The station, in place of the file's."),
    start=click.option(
        "--start", metavar="TIME", help="The first sample's UTC time, in place of the file's."
    ),
    orientation=click.option(
        "--orientation", metavar="LIST", help="Each channel's direction: N00E,V,N90E."
    ),
    gal_per_count=click.option("--gal-per-count", type=POSITIVE, help="miniSEED, SAC: the scale."),
    stationxml=click.option(
        "--stationxml",
        type=EXISTING_FILE,
        help="miniSEED: the StationXML file with its scale, if that is not in the same folder.",
    ),
)


def _query(ranges: tuple[str, ...], **given: Any) -> Any:
    from labsync.catalog.queries.search import parse_query
    from labsync.processing.measures import SCALARS

    for text in ranges:
        name, _, bounds = text.partition("=")
        low, dots, high = bounds.partition("..")
        if name not in SCALARS or not dots or not (low or high) or high.startswith("."):
            raise UsageProblem(
                tr(
                    "--measure needs a name and a range, such as pgv=5..20, pgv=5.. or pgv=..20. "
                    "The names are: {names}. The local magnitude is not stored, because it depends "
                    "on the distance: search by wood_anderson_mm.",
                    names=", ".join(SCALARS),
                )
            )
        given |= {key: end for key, end in ((f"min_{name}", low), (f"max_{name}", high)) if end}
    return localised(click.get_current_context().params["home"], parse_query(given))


def localised(home: Path, query: "Query") -> "Query":
    """Return a search that finds places and local dates, if it asks for any."""
    if not (query.text or query.date):
        return query
    from labsync.config import Lab
    from labsync.products.searching import with_geography

    return with_geography(Lab.load(home), query)


date_option = click.option(
    "--date",
    help="A date as you write it, in UTC or local time. YYYYMMDDhhmm, or its first digits, is UTC.",
)
text_option = click.option(
    "--text", help="Words that must all be found: a place, a name, a soil, a date or M7.1."
)


query_options = gathered(
    "query",
    _query,
    date=date_option,
    station=click.option("--station", help="The station's code, with or without accents."),
    earthquake=click.option("--earthquake", help="The earthquake's id, or the start of it."),
    text=text_option,
    min_magnitude=click.option("--min-magnitude", type=NUMBER),
    max_magnitude=click.option("--max-magnitude", type=NUMBER),
    min_distance=click.option("--min-distance", type=NUMBER, help="Epicentral distance, km."),
    max_distance=click.option("--max-distance", type=NUMBER, help="Epicentral distance, km."),
    min_pga=click.option(
        "--min-pga", metavar="GAL", help="The PGA of any channel. For g, write 0.05g."
    ),
    max_pga=click.option("--max-pga", metavar="GAL"),
    min_ground_pga=click.option(
        "--min-ground-pga", metavar="GAL", help="The largest horizontal at ground level."
    ),
    max_ground_pga=click.option("--max-ground-pga", metavar="GAL"),
    ranges=click.option(
        "--measure",
        "ranges",
        multiple=True,
        metavar="NAME=LOW..HIGH",
        help="A range of any measure's largest value in a record, such as pgv=5..20.",
    ),
    min_vs30=click.option("--min-vs30", type=NUMBER, help="The station's Vs30, in m/s."),
    max_vs30=click.option("--max-vs30", type=NUMBER),
    site_class=click.option("--site-class", help="The site class in the station table."),
    soil=click.option(
        "--soil", type=click.Choice(["rock", "firm", "soil", "soft"]), help="The kind of ground."
    ),
    quality=click.option("--quality", type=click.Choice(["good", "doubtful", "rejected"])),
    review=click.option(
        "--review",
        type=click.Choice(["accepted", "rejected", "none", "needed"]),
        help="An analyst's verdict on the whole record, or the need for one.",
    ),
    reliable=click.option(
        "--reliable",
        metavar="USE[,USE]",
        help="Only records whose every channel is reliable for: time, position, peaks, spectra, "
        "displacement or durations.",
    ),
    attribute=click.option(
        "--attribute", type=click.Choice(["earthquake", "calibration", "test", "noise"])
    ),
    status=click.option("--status", type=click.Choice(["pending", "processed", "failed"])),
    link=click.option(
        "--link",
        type=click.Choice(["linked", "doubtful", "none"]),
        help="Association with an earthquake.",
    ),
    sort=click.option(
        "--sort",
        help="time, station, pga, ground_pga, magnitude, distance, received, quality or file; "
        "-pga reverses.",
    ),
    limit=click.option("--limit", type=click.IntRange(0)),
)


def load_record(path: Path, options: "ReadOptions") -> "Record":
    """Read the one record in a file, and print its warnings and errors on standard error."""
    from fieldd.files.reading import read_file
    from fieldd.finding import Unreadable, has_error
    from labsync import formats
    from labsync.formats.containers import records_in
    from labsync.intake.beside import options_for

    try:
        [(_, data), *others] = list(records_in(read_file(path))) or [("", b"")]
        if others:
            raise Problem(
                tr(
                    "{path} holds {count} files or records. Split it with `labsync convert FILE "
                    "--to FORMAT`.",
                    path=path,
                    count=len(others) + 1,
                )
            )
        record = formats.read(data, options_for(data, path, options))
    except Unreadable as error:
        raise Problem(f"{path}: {error}") from None
    for finding in record.findings:
        if finding.level != "info":
            say(f"{path}: {finding.text}", err=True)
    if has_error(record.findings):
        click.get_current_context().meta["failed"] = True
    return record


def warn_of_defects(path: Path, record: "Record", channels: "Sequence[Corrected]" = ()) -> None:
    """Print the warnings of the quality checks, beside numbers that come with no verdict.

    `channels` are the record's, if they are corrected and checked already.
    """
    from labsync.processing.correction import correct_record, recipe_for
    from labsync.processing.quality import checked, findings_of

    channels = channels or checked(record, correct_record(record, recipe_for(record, None)))
    for finding in findings_of(record, channels):
        if finding.level != "info":
            say(f"{path}: {finding.text}", err=True)


@contextmanager
def bad_values_as_usage() -> Iterator[None]:
    """Turn a numerical function's ValueError, which names the valid values, into a usage error."""
    try:
        yield
    except ValueError as error:
        raise UsageProblem(f"{error}.") from None


@contextmanager
def reading(home: Path) -> Iterator[tuple["Lab", "Database"]]:
    from labsync.archive import unfinished
    from labsync.catalog import is_behind, is_rebuilding, open_catalog
    from labsync.config import Lab

    if interrupted := unfinished.finding(lab := Lab.load(home)):
        say(interrupted.text, err=True)
    with open_catalog(lab) as db:
        if is_rebuilding(db):
            say(str(unfinished.REBUILD), err=True)
        if is_behind(lab, db):
            from labsync.catalog.indexing.rebuilding import catch_up_for_reader  # which is slow

            catch_up_for_reader(lab, db)
        yield lab, db


@contextmanager
def changing(home: Path, create: bool = False) -> Iterator[tuple["Lab", "Database"]]:
    """Open the catalog for a change, and process what the change queued before the block ends."""
    from labsync.catalog.indexing import queue
    from labsync.catalog.indexing.rebuilding import open_for_writing
    from labsync.config import Lab

    lab = Lab.ensure(home) if create else Lab.load(home)
    with open_for_writing(lab) as db:
        queue.retry_faulted(db, unless_found="processing.set_aside")  # which can take many minutes
        yield lab, db
        process_pending(lab, db)


@contextmanager
def proven_pool(lab: "Lab", scheduler: str | None) -> Iterator["Pool"]:
    from labsync.service.workers import open_pool, prove

    with open_pool(lab.worker_count, scheduler) as pool:
        prove(pool)
        yield pool


def process_pending(lab: "Lab", db: "Database", pool: "Pool | None" = None) -> int:
    """Process the pending records, print each fault, and return how many were processed.

    A fault fails the command, unless it is an old one and the command is about something else. A
    command that is about processing passes its own `pool`.
    """
    from labsync.catalog.indexing import association, queue
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import open_pool

    association.associate_changed(lab, db)
    if not queue.pending_count(db):
        return 0
    began = now()
    with nullcontext(pool) if pool else open_pool(lab.worker_count) as workers:
        _drain(Pipeline(lab, db, workers), any_fault_fails=bool(pool))
    return queue.processed_since(db, began)


@contextmanager
def archiving(lab: "Lab", db: "Database") -> Iterator[Callable[[int, int], None]]:
    """Show progress while files are archived, and process those that are already in.

    The block ends as `process_pending` does.
    """
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import open_pool

    can_store = True

    def after_file(done: int, left: int) -> None:
        nonlocal can_store
        show(done, left)
        try:
            if can_store:
                pipeline.batch_step(0)
        except OSError:  # the originals come first; the drain meets it again, and reports it
            can_store = False

    with open_pool(lab.worker_count) as workers:
        pipeline = Pipeline(lab, db, workers)
        with progress(tr("Archiving")) as show:
            yield after_file
        _drain(pipeline, any_fault_fails=False)


def _drain(pipeline: "Pipeline", any_fault_fails: bool) -> None:
    with progress(tr("Processing records")) as show:
        pipeline.drain(show)
    for fault in pipeline.faults.values():
        click.echo(printable(f"{fault.record[:12]}: {fault.finding.text}"), err=True)
        if any_fault_fails or fault.is_new:
            click.get_current_context().meta["failed"] = True


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress on standard error: a bar in a terminal, or else a line every few seconds."""
    is_live, shown_at = sys.stderr.isatty(), time.monotonic()

    def show(done: int, left: int) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at < (0.1 if is_live else 5):
            return
        shown_at, count = time.monotonic(), f"{done}/{done + left}"
        bar = ("█" * (24 * done // max(done + left, 1))).ljust(24, "░")
        click.echo(
            f"\r{label} {bar} {count}\x1b[K" if is_live else f"{label} {count}",
            err=True,
            nl=not is_live,
        )

    try:
        yield show
    finally:
        if is_live:
            click.echo("\r\x1b[K", err=True, nl=False)


def write_files(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Write files in a folder. If a different file has the name, the new one gets a number."""
    from fieldd.common.durable import write_durably

    written = []
    for name, content in files.items():
        path, count = folder / name, 1
        while path.exists() and path.read_bytes() != content:
            path = (folder / name).with_stem(f"{Path(name).stem}~{(count := count + 1)}")
        write_durably(path, content)
        written.append(path)
    return written
