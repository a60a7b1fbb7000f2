"""Commands for Fourier spectra, basic operations and test signals, with no catalog."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from labsync.cli.options import (
    POSITIVE,
    bad_values_as_usage,
    file_argument,
    plot_option,
    read_options,
    write_options,
)
from labsync.cli.record_files import load_record, write_files

if TYPE_CHECKING:
    from fieldd.record import Record, Samples
    from labsync.formats.base import ReadOptions


def _series(record: "Record") -> list[tuple[str, "Samples"]]:
    from labsync.processing.correction import motion_channels

    return [(channel.name, samples) for _, channel, samples in motion_channels(record)]


@click.command()
@file_argument
@click.option(
    "--length",
    type=click.IntRange(2, 2**25),
    help="Samples: pad with zeros, or cut. Default: as it is.",
)
@click.option(
    "--normalisation",
    type=click.Choice(["physical", "amplitude", "density", "none"]),
    default="physical",
    show_default=True,
)
@click.option(
    "--konno-ohmachi",
    "bandwidth",
    type=POSITIVE,
    metavar="B",
    help="Smooth with this bandwidth; 40 is usual.",
)
@click.option(
    "--running", type=click.IntRange(1), metavar="POINTS", help="Smooth with a running mean."
)
@plot_option
@read_options
@json_option
def fourier(
    file: Path,
    length: int | None,
    normalisation: str,
    bandwidth: float | None,
    running: int | None,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give Fourier amplitude spectra.

    The mean is removed from the samples first.
    """
    import numpy as np

    from labsync.processing import fourier
    from labsync.processing.correction import correct_record, usable_band
    from labsync.processing.recipes import RECIPES
    from labsync.products.text.site_wording import usable_text

    record, curves = load_record(file, options), []
    channels = _series(record)
    with bad_values_as_usage():
        for name, samples in channels:
            count = length or max(len(samples) for _, samples in channels)
            hz, amplitude = fourier.amplitude_spectrum(
                samples - samples.mean(), 1 / record.sample_rate, count, normalisation
            )
            amplitude = fourier.running_mean(amplitude, running) if running else amplitude
            if bandwidth:
                centres = np.geomspace(hz[1], hz[-1], 400)
                hz, amplitude = centres, fourier.konno_ohmachi(hz, amplitude, centres, bandwidth)
            curves.append((name, hz, amplitude))
    bands = [usable_band(item, record) for item in correct_record(record, RECIPES["as-is"])]
    if as_json:
        found = [
            {"name": name, "amplitude": amplitude.tolist(), "usable_hz": band}
            for (name, _, amplitude), band in zip(curves, bands, strict=True)
        ]
        print_json({"hz": hz.tolist(), "channels": found})
    elif plot is None:
        print_table(
            ["Hz", *(name for name, _, _ in curves)],
            np.column_stack([hz, *(a for *_, a in curves)]).tolist(),
        )
        for (name, _), band in zip(channels, bands, strict=True):
            say(f"{name}: {usable_text(band)}", err=True)
    if plot:
        from labsync.products.printing.plots import plot_curves

        unit = {"physical": "cm/s", "amplitude": "gal", "density": "gal/√Hz", "none": "|DFT|"}[
            normalisation
        ]
        labels = tr("Frequency, Hz"), unit
        plot_curves(plot, file.name, labels, curves, "xy", fourier.common_band(bands) or (0, 0))


@click.command()
@file_argument
@click.option("--window", type=POSITIVE, default=4.0, help="Seconds. Default: 4.")
@click.option("--overlap", type=click.FloatRange(0, 0.98), default=0.75, show_default=True)
@plot_option
@read_options
@json_option
def spectrogram(
    file: Path,
    window: float,
    overlap: float,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Give spectra in a moving window.

    The table gives each window's strongest frequency.
    """
    from labsync.processing.fourier import spectrogram

    record = load_record(file, options)
    with bad_values_as_usage():
        found = [
            (name, *spectrogram(samples, 1 / record.sample_rate, window, overlap))
            for name, samples in _series(record)
        ]
    if as_json:
        print_json(
            {
                "channels": [
                    {"name": n, "times": t.tolist(), "hz": f.tolist(), "amplitude": a.tolist()}
                    for n, t, f, a in found
                ]
            }
        )
    elif plot is None:
        strongest = [hz[amplitude.argmax(axis=0)].tolist() for _, _, hz, amplitude in found]
        print_table(
            ["s", *(f"{name} (Hz)" for name, *_ in found)],
            zip(found[0][1].tolist(), *strongest, strict=False),
        )
    if plot:
        from labsync.products.printing.plots import plot_spectrograms

        plot_spectrograms(plot, file.name, found)


@click.command()
@click.argument("source")
@click.argument("steps", nargs=-1)
@write_options
@plot_option
@read_options
@json_option
def ops(
    source: str,
    steps: tuple[str, ...],
    kinds: tuple[str, ...],
    out: Path,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """Apply basic operations in order, and give the RMS and peaks.

    \b
    SOURCE is a file, or a test signal:
      sines:COUNT,DT,AMPLITUDE,HZ,DAMPING[,AMPLITUDE,HZ,DAMPING…]
      triangle:COUNT,DT,AMPLITUDE,PERIOD
    STEPS are any of:
      cut:FROM[,TO]  decimate:N  pick:N  scale:FACTOR  demean  interpolate:DT
      integrate[:METHOD[,V0,D0]]   (last)
    """
    from labsync import formats
    from labsync.formats.base import Export
    from labsync.processing import chain
    from labsync.processing.measures import peak
    from labsync.processing.operations import rms

    with bad_values_as_usage():
        record, series = chain.apply(
            chain.test_signal(source) or load_record(Path(source), options), steps
        )
    dt = 1 / record.sample_rate
    channels: list[dict[str, Any]] = [
        {
            "name": channel.name,
            "samples": len(channel.gal),
            "mean": float(channel.gal.mean()),
            "rms": rms(channel.gal),
        }
        | {f"peak_{name}": peak(samples, dt).value for name, samples in own.items()}
        for channel, own in zip(record.channels, series, strict=True)
    ]
    if as_json:
        whole = [
            c | {name: samples.tolist() for name, samples in own.items()}
            for c, own in zip(channels, series, strict=True)
        ]
        print_json({"sample_rate": record.sample_rate, "channels": whole})
    else:
        print_table(list(channels[0]), (list(channel.values()) for channel in channels))
    for kind in kinds:
        say(
            "\n".join(map(str, write_files(out, formats.write_apart(Export(record), kind)))),
            err=as_json,
        )
    if plot:
        from labsync.products.printing.plots import plot_series

        plot_series(
            plot,
            " ".join([Path(source).name, *steps]),
            dt,
            [(c["name"], own) for c, own in zip(channels, series, strict=True)],
        )


COMMANDS = [fourier, spectrogram, ops]
