"""Commands for Fourier spectra, site ratios, basic operations and test signals, with no catalog."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from labsync.cli.shared import (
    FORMATS,
    POSITIVE,
    bad_values_as_usage,
    load_record,
    plot_option,
    read_options,
    write_files,
)

if TYPE_CHECKING:
    from fieldd.record import Record, Samples
    from labsync.formats.base import ReadOptions
    from labsync.processing.site import Ratio

_file = click.argument("file", type=Path)


def _series(record: "Record") -> list[tuple[str, "Samples"]]:
    from labsync.processing.standard import motion_channels

    return [(channel.name, samples) for _, channel, samples in motion_channels(record)]


@click.command()
@_file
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
    """Fourier amplitude spectra of the samples, less their mean."""
    import numpy as np

    from labsync.processing import fourier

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
    if as_json:
        print_json(
            {
                "hz": hz.tolist(),
                "channels": [{"name": n, "amplitude": a.tolist()} for n, _, a in curves],
            }
        )
    elif plot is None:
        print_table(
            ["Hz", *(name for name, _, _ in curves)],
            np.column_stack([hz, *(a for *_, a in curves)]).tolist(),
        )
    if plot:
        from labsync.products.figures import plot_curves

        unit = {"physical": "cm/s", "amplitude": "gal", "density": "gal/√Hz", "none": "|DFT|"}[
            normalisation
        ]
        plot_curves(plot, file.name, (tr("Frequency, Hz", "Frecuencia, Hz"), unit), curves, "xy")


@click.command()
@_file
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
    """Spectra in a moving window. The table gives each window's strongest frequency."""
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
        from labsync.products.figures import plot_spectrograms

        plot_spectrograms(plot, file.name, found)


def _by_component(record: "Record", sensor: int) -> dict[str, "Samples"]:
    from labsync.processing.standard import motion_channels

    found = {
        c.component or c.name: samples
        for _, c, samples in motion_channels(record)
        if c.sensor == sensor - 1
    }
    if not found:
        raise UsageProblem(
            tr(f"The record has no sensor {sensor}.", f"El registro no tiene el sensor {sensor}.")
        )
    return found


def _report_ratios(
    title: str, ratios: Sequence[tuple[str, "Ratio"]], plot: Path | None, as_json: bool
) -> None:
    if as_json:
        found = [
            {"name": n, "period_s": r.dominant_period_s, "peak": r.peak, "ratio": r.values.tolist()}
            for n, r in ratios
        ]
        print_json({"hz": ratios[0][1].hz.tolist(), "ratios": found})
    else:
        headings = tr(
            "component,dominant period (s),peak ratio",
            "componente,periodo dominante (s),cociente máximo",
        )
        print_table(
            headings.split(","),
            ((name, ratio.dominant_period_s, ratio.peak) for name, ratio in ratios),
        )
    if plot:
        from labsync.products import figures

        figures.plot_curves(
            plot, title, figures.ratio_labels(), [(n, r.hz, r.values) for n, r in ratios], "xy"
        )


@click.command()
@click.argument("site", type=Path)
@click.argument("reference", type=Path)
@click.option("--sensor", type=click.IntRange(1), default=1, help="Of SITE. Default: 1.")
@click.option(
    "--reference-sensor",
    type=click.IntRange(1),
    default=1,
    help="Of REFERENCE, which may be SITE again.",
)
@plot_option
@read_options
@json_option
def ratio(
    site: Path,
    reference: Path,
    sensor: int,
    reference_sensor: int,
    plot: Path | None,
    options: "ReadOptions",
    as_json: bool,
) -> None:
    """The spectral ratio of two records, component by component: the relative amplification."""
    from labsync.processing.site import spectral_ratio

    top, bottom = load_record(site, options), load_record(reference, options)
    above, below = _by_component(top, sensor), _by_component(bottom, reference_sensor)
    if len(above) == len(below) == 1:
        below = dict(zip(above, below.values(), strict=True))
    ratios = [
        (name, spectral_ratio(samples, 1 / top.sample_rate, below[name], 1 / bottom.sample_rate))
        for name, samples in above.items()
        if name in below
    ]
    if not ratios:
        raise UsageProblem(
            tr(
                "The records share no component. Give --orientation.",
                "Los registros no comparten componentes. Indique --orientation.",
            )
        )
    _report_ratios(f"{site.name} / {reference.name}", ratios, plot, as_json)


@click.command()
@_file
@click.option("--sensor", type=click.IntRange(1), default=1, help="Default: 1.")
@plot_option
@read_options
@json_option
def hv(file: Path, sensor: int, plot: Path | None, options: "ReadOptions", as_json: bool) -> None:
    """The horizontal-to-vertical ratio, and the site's dominant period."""
    from labsync.processing.site import horizontal_to_vertical

    record = load_record(file, options)
    found = _by_component(record, sensor)
    if not found.keys() >= set("LTV"):
        raise UsageProblem(
            tr(
                "H/V needs all three components. Give --orientation.",
                "H/V necesita las tres componentes. Indique --orientation.",
            )
        )
    result = horizontal_to_vertical(found["L"], found["T"], found["V"], 1 / record.sample_rate)
    _report_ratios(file.name, [("H/V", result)], plot, as_json)


@click.command()
@click.argument("source")
@click.argument("steps", nargs=-1)
@click.option(
    "--to",
    "kind",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Write the resulting acceleration.",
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
def ops(
    source: str,
    steps: tuple[str, ...],
    kind: str | None,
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
    for path in write_files(out, formats.write(Export(record), kind)) if kind else ():
        say(str(path), err=as_json)
    if plot:
        from labsync.products.figures import plot_series

        plot_series(
            plot,
            " ".join([Path(source).name, *steps]),
            dt,
            [(c["name"], own) for c, own in zip(channels, series, strict=True)],
        )


COMMANDS = [fourier, spectrogram, ratio, hv, ops]
