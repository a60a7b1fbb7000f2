"""`labsync spectra`: response spectra of files, with no catalog."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, say
from labsync.cli.options import NUMBER, bad_values_as_usage, plot_option, read_options
from labsync.cli.recipes import correct_as_asked, recipe_options
from labsync.cli.record_files import load_record, warn_of_defects

if TYPE_CHECKING:
    from fieldd.record import Record
    from labsync.formats.base import ReadOptions
    from labsync.processing.correction import Corrected
    from labsync.processing.steps import Motion

Entry = dict[str, Any]  # one channel at one damping

_LARGE_OFFSET = 0.01  # of the peak; chosen, as about where it shows at long periods
_ORDINATES = {"sd": "cm", "sv": "cm/s", "sa": "gal", "psv": "cm/s", "psa": "gal"}


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    """Parse numbers separated by commas or by semicolons. A lone 0,05 is one number."""
    text = text or ""
    separator = ";" if ";" in text or re.fullmatch(r"0,\d+", text) else ","
    return [NUMBER.convert(part, option, context) for part in text.split(separator) if part.strip()]


@click.command()
@click.argument("files", metavar="FILE [FILE]", nargs=-1, required=True, type=Path)
@click.option(
    "--periods", metavar="A,B", callback=_numbers, help="Seconds. Default: 98 from 0.01 to 10."
)
@click.option(
    "--damping", metavar="Z,Z", callback=_numbers, help="Fractions. Default: 0,0.02,0.05,0.1,0.2."
)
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
@recipe_options
@plot_option
@read_options
@json_option
def spectra(
    files: tuple[Path, ...],
    periods: list[float],
    damping: list[float],
    between_samples: str,
    rotd: bool,
    asked: dict[str, Any],
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give response spectra of the samples, without correcting them.

    Two files are taken as two horizontals. With --recipe or a corner, the record is corrected
    first.
    """
    from labsync.model.marks import mark_of
    from labsync.model.reliability import unreliable
    from labsync.processing.correction import padded_alike, usable_band
    from labsync.processing.fourier import band_of_all
    from labsync.processing.quality import findings_of
    from labsync.processing.spectra import DAMPINGS, PERIODS, response_spectra, rotated_spectra

    channels: dict[Corrected, tuple[float, float] | None] = {}
    unreliable_channels: set[Corrected] = set()
    for file in files:
        prepared = _prepared(record := load_record(file, options), asked)
        warn_of_defects(file, record, prepared)
        channels |= {item: usable_band(item, record) for item in prepared}
        doubts = unreliable([*record.findings, *findings_of(record, prepared)])
        unreliable_channels |= {c for c in prepared if mark_of(doubts, "spectra", [c.index])}
    periods, dampings = periods or PERIODS.tolist(), damping or DAMPINGS
    tables = []
    with bad_values_as_usage():
        for item, band in channels.items():
            samples, dt = item.motion.padded_acceleration, item.motion.dt
            found = response_spectra(samples, dt, periods, dampings, between_samples)
            table = {key: getattr(found, key) for key in _ORDINATES}
            tables.append((item.channel.name, [item], band, table))
        if rotd or len(files) > 1:
            horizontals = [item for item in channels if item.channel.component != "V"]
            first, second = _pair(pair := horizontals[:2] if rotd else list(channels))
            median, largest = rotated_spectra(
                *padded_alike(first, second), first.dt, periods, dampings, between_samples
            )
            band = band_of_all(map(channels.get, pair))
            tables += [
                ("rotd50", pair, band, {"psa": median}),
                ("rotd100", pair, band, {"psa": largest}),
            ]
    entries: list[Entry] = [
        {"channel": name, "damping": fraction, "usable_hz": band}
        | {"longest_usable_period_s": band and round(1 / band[0], 3)}
        | {"mark": None if unreliable_channels.isdisjoint(used) else "unreliable"}
        | {key: values[row].tolist() for key, values in table.items()}
        for name, used, band, table in tables
        for row, fraction in enumerate(dampings)
    ]
    if as_json:
        print_json({"periods": periods, "spectra": entries})
    else:
        _print(periods, entries)
    if plot:
        _plot(plot, files[0].name, periods, [e for e in entries if damping or e["damping"] == 0.05])


def _prepared(record: "Record", asked: dict[str, Any]) -> list["Corrected"]:
    if any(asked[key] for key in ("recipe", "highpass", "lowpass", "order")):
        return correct_as_asked(record, asked)[1]
    channels = correct_as_asked(record, asked | {"recipe": "as-is"})[1]
    if any(abs(c.recorded.mean()) > _LARGE_OFFSET * abs(c.recorded).max() for c in channels):
        warning = tr(
            "The samples have an offset, which raises the spectrum. --recipe auto removes it."
        )
        say(warning, err=True)
    return channels


def _pair(channels: Sequence["Corrected"]) -> tuple["Motion", "Motion"]:
    from labsync.processing.correction import are_skew

    if are_skew(channels):
        raise UsageProblem(tr("Rotation needs two horizontal channels at a right angle."))
    if len(channels) != 2 or channels[0].motion.dt != channels[1].motion.dt:
        raise UsageProblem(tr("Rotation needs two horizontal channels with one sample rate."))
    return channels[0].motion, channels[1].motion


def _print(periods: Sequence[float], entries: Sequence[Entry]) -> None:
    from labsync.cli.tables import print_marked_table
    from labsync.model.marks import Marked

    headings = tr("channel,damping,period (s)").split(",")
    headings += [f"{key.upper()} ({unit})" for key, unit in _ORDINATES.items()] + [""]
    body = (
        [
            e["channel"],
            e["damping"],
            period,
            *(Marked(e[key][i], e["mark"]) if key in e else None for key in _ORDINATES),
            "" if period <= (e["longest_usable_period_s"] or 0) else tr("beyond the usable band"),
        ]
        for e in entries
        for i, period in enumerate(periods)
    )
    print_marked_table(headings, body)


def _plot(path: Path, title: str, periods: Sequence[float], entries: Sequence[Entry]) -> None:
    import numpy as np

    from labsync.products.printing.plots import plot_curves
    from labsync.products.text.wording import marked_in_words

    curves = [
        (
            marked_in_words(f"{e['channel']}, {e['damping']:.0%}", e["mark"]),
            np.array(periods),
            np.array(e["psa"]),
        )
        for e in entries
    ]
    longest = min((e["longest_usable_period_s"] or 0 for e in entries), default=0)
    plot_curves(path, title, (tr("Period, s"), "PSA, gal"), curves, usable=(0, longest))


COMMANDS = [spectra]
