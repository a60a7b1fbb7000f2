"""Commands that correct and measure one record, with no catalog."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, say
from labsync.cli.options import (
    POSITIVE,
    LazyChoice,
    file_argument,
    plot_option,
    read_options,
    write_options,
)
from labsync.cli.recipes import correct_as_asked, recipe_options
from labsync.cli.record_files import load_record, warn_of_defects, write_files

if TYPE_CHECKING:
    from fieldd.finding import Use
    from labsync.formats.base import ReadOptions
    from labsync.model.marks import Mark
    from labsync.processing.intensity import RuleName
    from labsync.processing.measures import Measures


@click.command()
@file_argument
@recipe_options
@write_options
@plot_option
@read_options
@json_option
def process(
    file: Path,
    asked: dict[str, Any],
    kinds: tuple[str, ...],
    out: Path,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Correct a record, and give its PGA, PGV and PGD.

    The default recipe is auto; a record that arrives corrected stays as it is.
    """
    from fieldd.files.examine import print_findings
    from labsync import formats
    from labsync.cli.tables import print_marked_table
    from labsync.formats.base import Export
    from labsync.formats.corrected import with_corrected
    from labsync.model.marks import Marked, mark_of
    from labsync.model.reliability import unreliable
    from labsync.processing.correction import usable_band
    from labsync.processing.gaps import GAP
    from labsync.processing.lead_in import Series
    from labsync.processing.measures import SCALARS
    from labsync.processing.quality import findings_of

    record = load_record(file, options)
    recipe, corrected = correct_as_asked(record, asked)
    peaks = {"pga": "acceleration", "pgv": "velocity", "pgd": "displacement"}
    channels: list[dict[str, Any]] = [
        {"name": item.channel.name}
        | {key: float(abs(getattr(item.motion, series)).max()) for key, series in peaks.items()}
        | {"band_hz": item.motion.band_hz, "steps": item.motion.history}
        | {"corner_from": item.motion.corner_from, "usable_hz": usable_band(item, record)}
        for item in corrected
    ]
    # Of the notes, only those about what was done to the samples.
    findings = [
        finding
        for finding in findings_of(record, corrected)
        if finding.level != "info" or finding.code.startswith(("processing.", GAP.code))
    ]
    export = Export(record, usable_hz=tuple(channel["usable_hz"] for channel in channels))
    if kinds:
        export = with_corrected(export, {c.index: Series.of(c.motion) for c in corrected})
        findings += export.record.findings[len(record.findings) :]
    if as_json:
        print_json(
            {
                "file": str(file),
                "recipe": recipe,
                "lead_s": export.lead_s,
                "channels": channels,
                "findings": [*record.findings, *findings],
            }
        )
    else:
        headings = [tr("channel"), "PGA (gal)", "PGV (cm/s)", "PGD (cm)", f"{recipe} (Hz)"]
        bands = (c["band_hz"] and "{:g}–{:g}".format(*c["band_hz"]) for c in channels)
        found = unreliable([*record.findings, *findings])
        body = (
            [
                c["name"],
                *(Marked(c[key], mark_of(found, SCALARS[key].use, [item.index])) for key in peaks),
                band,
            ]
            for item, c, band in zip(corrected, channels, bands, strict=True)
        )
        print_marked_table(headings, body)
        print_findings(findings)
    for kind in kinds:
        files = formats.write_apart(export, kind)
        say("\n".join(map(str, write_files(out, files))), err=as_json)
    if plot:
        from labsync.products.printing.plots import plot_series

        traces = [
            (item.channel.name, {name: getattr(item.motion, name) for name in peaks.values()})
            for item in corrected
        ]
        plot_series(plot, f"{file.name} · {recipe}", 1 / record.sample_rate, traces)


@click.command()
@file_argument
@recipe_options
@click.option(
    "--distance",
    type=POSITIVE,
    help="Hypocentral distance in km, for the local magnitude. Default: from the header.",
)
@click.option(
    "--intensity",
    "rule",
    type=LazyChoice("labsync.processing.intensity", "RULES"),
    default="shakemap",
    help="The rule for `intensity`. Default: ShakeMap's, with the header's magnitude.",
)
@plot_option
@read_options
@json_option
def measure(
    file: Path,
    asked: dict[str, Any],
    distance: float | None,
    rule: "RuleName",
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give a record's intensities, durations and other measures.

    The record is corrected first.
    """
    import numpy as np
    from msgspec.structs import asdict

    from fieldd.files.examine import print_findings
    from labsync.cli.tables import print_marked_table
    from labsync.formats.base import Export
    from labsync.model.marks import marks_of
    from labsync.model.reliability import unreliable
    from labsync.processing import measures
    from labsync.processing.correction import jma_by_sensor
    from labsync.processing.envelope import MULTIPLE_EVENTS
    from labsync.processing.intensity import RULES
    from labsync.processing.quality import findings_of

    record = load_record(file, options)
    recipe, corrected = correct_as_asked(record, asked)
    warn_of_defects(file, record, corrected)
    distance = distance or ((line := Export(record).geometry) and line.hypocentral_km) or None
    found, columns = [], []
    doubts = unreliable([*record.findings, *findings_of(record, corrected)])
    jma, stated = jma_by_sensor(corrected), record.origin.magnitude if record.origin else None
    for item in corrected:
        values = measures.rated(item.measures(jma=jma.get(item.channel.sensor)), rule, stated)
        magnitude = None
        if distance and values.wood_anderson_mm and item.channel.component != "V":
            magnitude = measures.local_magnitude(values.wood_anderson_mm, distance)
        found.append({"name": item.channel.name, **asdict(values), "local_magnitude": magnitude})
        columns.append(_measure_rows(values, magnitude, marks_of(doubts, item.index)))
    if as_json:
        print_json(
            {
                "file": str(file),
                "recipe": recipe,
                "intensity_rule": rule,
                "levels": measures.DISTRIBUTION_LEVELS,
                "channels": found,
            }
        )
    else:
        print_marked_table(
            ["", *(item.channel.name for item in corrected), ""],
            ([row[0][0], *(c[2] for c in row), row[0][1]] for row in zip(*columns, strict=True)),
        )
        click.echo(str(RULES[rule].method))
        notes = dict.fromkeys(f for item in corrected for f in item.findings if f.level == "info")
        print_findings([note for note in notes if note.code == MULTIPLE_EVENTS.code])
    if plot:
        from labsync.products.printing.plots import plot_curves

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
            tr("Level, gal"),
            tr("Share of the record above it, %"),
        )
        plot_curves(plot, file.name, labels, curves, "y")


def _measure_rows(
    values: "Measures", magnitude: float | None, marks: "dict[Use, Mark]"
) -> list[tuple[str, str, Any]]:
    """Return the name, unit and value of each number that `measure` prints for one channel."""
    from labsync.model.marks import Marked
    from labsync.processing.measures import DISTRIBUTION_LEVELS, MEASURES, Peak

    rows: list[tuple[str, str, Any]] = []
    for each in MEASURES:
        mark = marks.get(each.use)
        if each.name == "distribution":
            shares = zip(DISTRIBUTION_LEVELS, values.distribution, strict=True)
            rows += [
                (f"share_above_{level:g}_pga", "", Marked(share, mark)) for level, share in shares
            ]
        else:
            rows.append((each.name, each.unit, Marked(each.of(values, signed=True), mark)))
        if each.kind is Peak:
            rows.append((f"{each.name}_time_s", "s", getattr(values, each.name).time_s))
    return [*rows, ("local_magnitude", "", Marked(magnitude, marks.get("spectra")))]


@click.command()
@file_argument
@read_options
@json_option
def quality(file: Path, options: "ReadOptions", as_json: bool) -> None:
    """Judge a record: its verdict, the reasons, and its usable band."""
    from fieldd.files.examine import print_findings
    from labsync.catalog.rows import UnreliableUse
    from labsync.model.reliability import unreliable
    from labsync.processing import correction, standard
    from labsync.products.text.site_wording import usable_text
    from labsync.products.text.wording import unreliable_in_words, word
    from labsync.rules.sensor_alarms import QUALITY_OF, alone, verdict_of, with_test

    record = load_record(file, options)
    analysis, _ = standard.analyse(record, correction.recipe_for(record, None))
    findings = [*record.findings, *analysis.findings]
    found = UnreliableUse.named(unreliable(findings), [channel.name for channel in record.channels])
    outcomes = alone(analysis.reading) if analysis.reading else []
    test = verdict_of(outcomes) if outcomes else None
    if as_json:
        print_json(
            {
                "file": str(file),
                "verdict": QUALITY_OF[test] if test else analysis.verdict,
                "usable_hz": analysis.usable_hz,
                "channels": [{"name": c.name, "usable_hz": c.usable_hz} for c in analysis.channels],
                "findings": with_test(findings, outcomes) if test else findings,
                "unreliable": found,
                "test": test,
            }
        )
        return
    if test:
        say(f"{file}: {word(f'test_{test}')}")
        print_findings(with_test((), outcomes))
        say(tr("`labsync ingest FILE` compares a test with the earlier ones of its station."))
        return
    band = "{:.3g}–{:.3g} Hz".format(*analysis.usable_hz) if analysis.usable_hz else "—"
    say(
        tr(
            "{file}: {verdict}; usable band {band}",
            file=file,
            verdict=word(analysis.verdict),
            band=band,
        )
    )
    if analysis.usable_hz:
        say(tr("Rely on periods up to {period:.2g} s.", period=1 / analysis.usable_hz[0]))
    if len({channel.usable_hz for channel in analysis.channels}) > 1:
        own = "; ".join(f"{c.name}: {usable_text(c.usable_hz)}" for c in analysis.channels)
        say(tr("For one channel alone, use its own band. {bands}.", bands=own))
    for sentence in unreliable_in_words(found):
        say(sentence)
    print_findings(analysis.findings)


COMMANDS = [process, measure, quality]
