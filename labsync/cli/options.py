"""Options that several lab commands use."""

import functools
import getpass
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import EXISTING_FILE, FOLDER, home_option_for

if TYPE_CHECKING:
    from labsync.catalog.queries.search import Query
    from labsync.formats.base import ReadOptions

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
why_option = click.option("--why", required=True, help="The reason, for the history.")
public_option = click.option(
    "--public",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, given: context.meta.update(public=given),
    help="Leave out what is restricted.",
)
file_argument = click.argument("file", type=Path)
plot_option = click.option(
    "--plot", type=Path, metavar="FILE", help="Draw it in a .png, .pdf or .svg."
)


def is_for_the_public() -> bool:
    return bool(click.get_current_context().meta.get("public"))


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
    from fieldd.common.dates import moment_or_none
    from fieldd.finding import Unreadable
    from labsync.formats.base import ReadOptions
    from labsync.notation.codes import catalog_code
    from labsync.notation.stationxml import read_responses

    if start and not moment_or_none(start):
        raise UsageProblem(tr("--start: write it as 2017-09-19T18:14:03."))
    try:
        responses = read_responses(stationxml.read_bytes()) if stationxml else ()
    except Unreadable as error:
        raise UsageProblem(f"--stationxml: {error}") from None
    plain["station"] = plain["station"] and catalog_code(plain["station"])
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
    network=click.option("--network", help="The network's code."),
    owner=click.option("--owner", help="The owner's name, or some of its words."),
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


@contextmanager
def bad_values_as_usage() -> Iterator[None]:
    """Turn a numerical function's ValueError, which names the valid values, into a usage error."""
    try:
        yield
    except ValueError as error:
        raise UsageProblem(f"{error}.") from None
