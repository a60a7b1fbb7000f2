"""Commands for a site's amplification, from files with no catalog."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from labsync.cli.options import (
    POSITIVE,
    bad_values_as_usage,
    file_argument,
    plot_option,
    read_options,
)
from labsync.cli.record_files import load_record, warn_of_defects

if TYPE_CHECKING:
    from fieldd.record import Record, Samples
    from labsync.formats.base import ReadOptions
    from labsync.processing.site import Ratio, Spectra


def _periods(
    context: click.Context, option: click.Parameter, given: tuple[float, float] | None
) -> tuple[float, float] | None:
    if given and given[0] >= given[1]:
        raise click.BadParameter(tr("Give the shorter period first."))
    return given


_search_option = click.option(
    "--search",
    type=POSITIVE,
    nargs=2,
    metavar="FROM TO",
    callback=_periods,
    help="The periods, in seconds, in which to look for a peak. Default: 0.1 to 10.",
)


def _series(record: "Record", sensor: int) -> dict[str, "Samples"]:
    """Return one sensor's samples by component."""
    from labsync.processing.correction import motion_channels

    found = {
        c.component or c.name: samples
        for _, c, samples in motion_channels(record)
        if c.sensor == sensor - 1
    }
    if not found:
        raise UsageProblem(tr("The record has no sensor {sensor}.", sensor=sensor))
    return found


def _by_component(record: "Record", sensor: int) -> dict[str, "Spectra"]:
    from labsync.processing.site import spectra_of

    found = _series(record, sensor)
    return dict(zip(found, spectra_of(list(found.values()), 1 / record.sample_rate), strict=True))


def _report_ratios(
    title: str,
    ratios: dict[str, "Ratio"],
    search: tuple[float, float] | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Print or plot spectral ratios. The last one gives the site's period."""
    from labsync.products.text.site_wording import pick_cells

    ratios = {name: replace(r, periods_s=search or r.periods_s) for name, r in ratios.items()}
    *_, last = ratios.values()
    if as_json:
        found = [
            {"name": n, **asdict(r.pick), "usable_hz": r.usable_hz}
            | {"ratio": r.values.tolist(), "smooth": r.smooth.tolist()}
            for n, r in ratios.items()
        ]
        print_json({"period_s": last.dominant_period_s, "hz": last.hz.tolist(), "ratios": found})
    else:
        headings = tr("component,dominant period (s),peak ratio")
        rows = ((name, *pick_cells(ratio.pick)) for name, ratio in ratios.items())
        print_table([*headings.split(","), ""], rows)
        if span := last.pick.searched_s:
            say(tr("Searched from {first:.3g} to {last:.3g} s.", first=span[0], last=span[1]))
    if plot:
        from labsync.products.printing import plots

        plots.plot_ratios(plot, title, ratios)


@click.command()
@click.argument("site", type=Path)
@click.argument("reference", type=Path)
@click.option("--sensor", type=click.IntRange(1), default=1, help="The sensor of SITE. Default: 1.")
@click.option(
    "--reference-sensor",
    type=click.IntRange(1),
    default=1,
    help="The sensor of REFERENCE, which may be the same file as SITE.",
)
@_search_option
@plot_option
@read_options
@json_option
def ratio(
    site: Path,
    reference: Path,
    sensor: int,
    reference_sensor: int,
    search: tuple[float, float] | None,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give the spectral ratio of two records.

    This is the relative amplification, component by component; H is both horizontals. Only a
    clear peak gives a period.
    """
    from labsync.processing.site import mean_horizontal, over_reference

    top, bottom = load_record(site, options), load_record(reference, options)
    warn_of_defects(site, top)
    warn_of_defects(reference, bottom)
    above, below = _by_component(top, sensor), _by_component(bottom, reference_sensor)
    if len(above) == len(below) == 1:
        below = dict(zip(above, below.values(), strict=True))
    ratios = {name: over_reference(above[name], below[name]) for name in above if name in below}
    if ratios.keys() >= set("LT"):
        ratios["H"] = over_reference(*(mean_horizontal(s["L"], s["T"]) for s in (above, below)))
    if not ratios:
        raise UsageProblem(tr("The records share no component. Give --orientation."))
    _report_ratios(f"{site.name} / {reference.name}", ratios, search, plot, as_json)


def _read_in_counts(path: Path, options: "ReadOptions") -> "Record | None":
    """Read a miniSEED file that has no scale in gal, such as a seismometer's. None for any other.

    H/V needs no unit, if the three channels have the same gain.
    """
    from msgspec.structs import replace as changed

    from fieldd.files.reading import read_file
    from fieldd.finding import Unreadable
    from labsync import formats
    from labsync.formats.waveforms import seed
    from labsync.formats.waveforms.seed_channels import IN_COUNTS
    from labsync.intake.beside import options_for

    with suppress(Unreadable):  # `load_record` explains any other fault
        if seed.sniff(data := read_file(path)):
            try:
                seed.read(data, options_for(data, path, options))
            except Unreadable as error:
                if {each.code for each in error.findings} & IN_COUNTS:
                    return formats.read(data, changed(options, gal_per_count=1.0, responses=()))
    return None


@click.command()
@file_argument
@click.option("--sensor", type=click.IntRange(1), default=1, help="Default: 1.")
@click.option(
    "--ambient/--earthquake",
    default=None,
    help="What the record holds. Default: ambient noise if it is steady for five minutes or more.",
)
@click.option(
    "--window",
    type=POSITIVE,
    metavar="SECONDS",
    help="The length of the windows of ambient noise. Default: 60, or less if too few fit.",
)
@_search_option
@plot_option
@read_options
@json_option
def hv(
    file: Path,
    sensor: int,
    ambient: bool | None,
    window: float | None,
    search: tuple[float, float] | None,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give the H/V ratio of an earthquake or of ambient noise.

    It also gives the site's period, if the peak is clear.
    """
    from labsync.processing.ambient import ambient_ratio, is_ambient
    from labsync.processing.site import horizontal_to_vertical

    if window and ambient is False:
        raise UsageProblem(tr("--window is only for ambient noise."))
    if in_counts := _read_in_counts(file, options):
        say(tr("The channels are in counts, and are assumed to have the same gain."), err=True)
    record = in_counts or load_record(file, options)
    found, dt = _series(record, sensor), 1 / record.sample_rate
    if not found.keys() >= set("LTV"):
        raise UsageProblem(tr("H/V needs all three components. Give --orientation."))
    first, second, vertical = series = [found[name] for name in "LTV"]
    if ambient is None:
        ambient = bool(window) or (record.origin is None and is_ambient(series, dt))
    if ambient:
        with bad_values_as_usage():
            result: Ratio = ambient_ratio(first, second, vertical, dt, window)
        said = tr(
            "Ambient noise: {count} windows of {seconds:g} s are free of transients.",
            count=len(result.repeats),
            seconds=result.timing.window_s,
        )
        say(said, err=as_json)
    else:
        if not in_counts:
            warn_of_defects(file, record)
        result = horizontal_to_vertical(first, second, vertical, dt)
    _report_ratios(file.name, {"H/V": result}, search, plot, as_json)


COMMANDS = [ratio, hv]
