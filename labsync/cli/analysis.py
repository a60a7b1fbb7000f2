"""Commands that correct and measure one record, with no catalog."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from labsync.cli.shared import (
    FORMATS,
    NUMBER,
    POSITIVE,
    bad_values_as_usage,
    gathered,
    load_record,
    plot_option,
    read_options,
    write_files,
)

if TYPE_CHECKING:
    from fieldd.record import Record
    from labsync.formats.base import ReadOptions
    from labsync.processing.standard import Corrected

_file = click.argument("file", type=Path)
_recipe_options = gathered(
    "asked",
    dict,
    recipe=click.option(
        "--recipe", help="auto, rab, caltech, as-is, or one of the lab's. Default: auto."
    ),
    highpass=click.option("--highpass", type=POSITIVE, help="Corner, Hz. Default: the recipe's."),
    lowpass=click.option("--lowpass", type=POSITIVE, help="Corner, Hz. Default: the recipe's."),
    order=click.option(
        "--order", type=click.IntRange(1, 12), help="Poles at each corner, in each direction."
    ),
    integration=click.option(
        "--integration", type=click.Choice(["trapezoid", "simpson", "newmark", "frequency"])
    ),
    magnitude=click.option(
        "--magnitude", type=NUMBER, help="Sets auto's corner if there is no pre-event noise."
    ),
    home=click.option(
        "--home", type=Path, envvar="LABSYNC_HOME", help="A lab whose recipes to use."
    ),
)


def _correct(record: "Record", asked: dict[str, Any]) -> tuple[str, list["Corrected"]]:
    from labsync.config import Config, Lab
    from labsync.processing import standard

    config = Lab.load(asked["home"]).config if asked["home"] else Config()
    corners = asked["highpass"], asked["lowpass"], asked["order"]
    named = config.recipe_named(asked["recipe"] or config.recipe)
    recipe = standard.recipe_for(record, named if asked["recipe"] or any(corners) else None, named)
    with bad_values_as_usage():
        recipe = recipe.with_filter(*corners).with_integration(asked["integration"])
        return recipe.name, standard.correct_record(record, recipe, asked["magnitude"])


@click.command()
@_file
@_recipe_options
@click.option(
    "--to",
    "kind",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Also write the corrected record.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="The folder for --to.",
)
@plot_option
@read_options
@json_option
def process(
    file: Path,
    asked: dict[str, Any],
    kind: str | None,
    out: Path,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Correct a record, and give its peak acceleration, velocity and displacement."""
    from fieldd.examine import print_findings
    from labsync import formats
    from labsync.formats.base import Export
    from labsync.processing.standard import as_corrected

    record = load_record(file, options)
    recipe, corrected = _correct(record, asked)
    kinds = {"pga": "acceleration", "pgv": "velocity", "pgd": "displacement"}
    channels: list[dict[str, Any]] = [
        {"name": item.channel.name}
        | {key: float(abs(getattr(item.motion, series)).max()) for key, series in kinds.items()}
        | {"band_hz": item.motion.band_hz, "steps": item.motion.history}
        for item in corrected
    ]
    findings = list(
        dict.fromkeys(finding for item in corrected for finding in item.motion.findings)
    )
    if as_json:
        print_json(
            {
                "file": str(file),
                "recipe": recipe,
                "channels": channels,
                "findings": [*record.findings, *findings],
            }
        )
    else:
        headings = [tr("channel", "canal"), "PGA (gal)", "PGV (cm/s)", "PGD (cm)", f"{recipe} (Hz)"]
        bands = (c["band_hz"] and "{:g}–{:g}".format(*c["band_hz"]) for c in channels)
        print_table(
            headings,
            (
                [c["name"], *map(c.get, kinds), band]
                for c, band in zip(channels, bands, strict=True)
            ),
        )
        print_findings(findings)
    if kind:
        series = {item.index: (item.motion.acceleration, item.motion.band_hz) for item in corrected}
        for path in write_files(out, formats.write(Export(as_corrected(record, series)), kind)):
            say(str(path), err=as_json)
    if plot:
        from labsync.products.figures import plot_series

        traces = [
            (item.channel.name, {name: getattr(item.motion, name) for name in kinds.values()})
            for item in corrected
        ]
        plot_series(plot, f"{file.name} · {recipe}", 1 / record.sample_rate, traces)


@click.command()
@_file
@_recipe_options
@click.option(
    "--distance",
    type=POSITIVE,
    help="Hypocentral, km, for the local magnitude. Default: the header's.",
)
@plot_option
@read_options
@json_option
def measure(
    file: Path,
    asked: dict[str, Any],
    distance: float | None,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Correct a record, and give its intensities, durations and other measures."""
    import msgspec
    import numpy as np

    from labsync.formats.base import Export
    from labsync.processing import measures

    record = load_record(file, options)
    recipe, corrected = _correct(record, asked)
    distance = distance or ((line := Export(record).geometry) and line.hypocentral_km) or None
    found = []
    for item in corrected:
        values = msgspec.to_builtins(measures.measure(item.motion))
        has_magnitude = distance and values["wood_anderson_mm"] and item.channel.component != "V"
        magnitude = (
            measures.local_magnitude(values["wood_anderson_mm"], distance or 0)
            if has_magnitude
            else None
        )
        found.append({"name": item.channel.name} | values | {"local_magnitude": magnitude})
    if as_json:
        print_json(
            {
                "file": str(file),
                "recipe": recipe,
                "levels": measures.DISTRIBUTION_LEVELS,
                "channels": found,
            }
        )
    else:
        columns = [dict(_flat(channel, measures.DISTRIBUTION_LEVELS)) for channel in found]
        print_table(
            ["", *(c["name"] for c in found)],
            ([key, *(c[key] for c in columns)] for key in columns[0]),
        )
    if plot:
        from labsync.products.figures import plot_curves

        curves = []
        for item in corrected:
            levels = np.linspace(0, np.abs(item.motion.acceleration).max(), 100)
            curves.append(
                (
                    item.channel.name,
                    levels,
                    100
                    * np.array(measures.distribution(item.motion.acceleration, levels.tolist())),
                )
            )
        labels = (
            tr("Level, gal", "Nivel, gal"),
            tr("Share of the record above it, %", "Parte del registro que lo supera, %"),
        )
        plot_curves(plot, file.name, labels, curves, "y")


def _flat(channel: dict[str, Any], levels: tuple[float, ...]) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = []
    for key, value in channel.items():
        if isinstance(value, dict):
            rows += [(key, value["value"]), (f"{key}_time_s", value["time_s"])]
        elif key == "distribution":
            rows += [
                (f"share_above_{level:g}_pga", share)
                for level, share in zip(levels, value, strict=True)
            ]
        elif key != "name":
            rows.append((key, value))
    return rows


@click.command()
@_file
@read_options
@json_option
def quality(file: Path, options: "ReadOptions", as_json: bool) -> None:
    """Judge a record: its verdict, the reasons, and its usable band."""
    from fieldd.examine import print_findings
    from labsync.processing import standard
    from labsync.wording import word

    record = load_record(file, options)
    analysis, _ = standard.analyse(record, standard.recipe_for(record, None))
    if as_json:
        findings = [*record.findings, *analysis.findings]
        print_json(
            {
                "file": str(file),
                "verdict": analysis.verdict,
                "usable_hz": analysis.usable_hz,
                "findings": findings,
            }
        )
        return
    band = "{:.3g}–{:.3g} Hz".format(*analysis.usable_hz) if analysis.usable_hz else "—"
    say(f"{file}: {word(analysis.verdict)}; {tr('usable band', 'banda útil')} {band}")
    print_findings(analysis.findings)


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return (
            None
            if text is None
            else [float(part) for part in text.replace(";", ",").split(",") if part.strip()]
        )
    except ValueError:
        raise UsageProblem(
            f"{flag}: {tr('write numbers such as', 'escriba números como')} 0.05,0.1"
        ) from None


@click.command()
@click.argument("files", metavar="FILE [FILE]", nargs=-1, required=True, type=Path)
@click.option("--periods", metavar="A,B", help="Seconds. Default: 98 from 0.01 to 10.")
@click.option("--damping", metavar="Z,Z", help="Fractions. Default: 0,0.02,0.05,0.1,0.2.")
@click.option(
    "--between-samples",
    type=click.Choice(["linear", "sinc", "none"]),
    default="linear",
    show_default=True,
)
@click.option(
    "--rotd",
    is_flag=True,
    help="With one file, add RotD50 and RotD100 of its first two horizontals.",
)
@plot_option
@read_options
@json_option
def spectra(
    files: tuple[Path, ...],
    periods: str | None,
    damping: str | None,
    between_samples: str,
    rotd: bool,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Response spectra of the samples as they stand. Two files are two horizontals."""
    from labsync.processing import spectra
    from labsync.processing.standard import motion_channels

    records = [load_record(file, options) for file in files]
    series = [
        (channel, samples, 1 / r.sample_rate)
        for r in records
        for _, channel, samples in motion_channels(r)
    ]
    pair = (
        [item for item in series if item[0].component != "V"][:2]
        if rotd
        else series
        if len(files) > 1
        else []
    )
    if (rotd or len(files) > 1) and (len(pair) != 2 or pair[0][2] != pair[1][2]):
        raise UsageProblem(
            tr(
                "Rotation needs two horizontal channels with one sample rate.",
                "La rotación necesita dos canales horizontales con la misma velocidad de muestreo.",
            )
        )
    asked = (
        _numbers(periods, "--periods") or spectra.PERIODS.tolist(),
        _numbers(damping, "--damping") or spectra.DAMPINGS,
    )
    tables = []
    with bad_values_as_usage():
        for channel, samples, dt in series:
            found = spectra.response_spectra(samples, dt, *asked, between_samples)
            tables.append(
                (
                    channel.name,
                    {key: getattr(found, key) for key in ("sd", "sv", "sa", "psv", "psa")},
                )
            )
        if pair:
            rotated = spectra.rotated_spectra(
                pair[0][1], pair[1][1], pair[0][2], *asked, between_samples
            )
            tables += [
                (name, {"psa": values})
                for name, values in zip(("rotd50", "rotd100"), rotated, strict=True)
            ]
    entries: list[dict[str, Any]] = [
        {"channel": name, "damping": fraction}
        | {key: values[row].tolist() for key, values in table.items()}
        for name, table in tables
        for row, fraction in enumerate(asked[1])
    ]
    if as_json:
        print_json({"periods": asked[0], "spectra": entries})
    else:
        headings = (
            tr("channel,damping,period (s)", "canal,amortiguamiento,periodo (s)")
            + ",SD (cm),SV (cm/s),SA (gal),PSV (cm/s),PSA (gal)"
        )
        body = (
            [
                e["channel"],
                e["damping"],
                period,
                *(e[key][i] if key in e else None for key in ("sd", "sv", "sa", "psv", "psa")),
            ]
            for e in entries
            for i, period in enumerate(asked[0])
        )
        print_table(headings.split(","), body)
    if plot:
        import numpy as np

        from labsync.products.figures import plot_curves

        shown = [e for e in entries if damping or e["damping"] == 0.05]
        curves = [
            (f"{e['channel']}, {e['damping']:.0%}", np.array(asked[0]), np.array(e["psa"]))
            for e in shown
        ]
        plot_curves(plot, files[0].name, (tr("Period, s", "Periodo, s"), "PSA, gal"), curves)


COMMANDS = [process, measure, quality, spectra]
