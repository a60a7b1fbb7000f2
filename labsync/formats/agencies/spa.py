"""The listings of CENAPRED's SPA_01: time series, Fourier spectrum and response spectra."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldd.common.times import short_time
from fieldd.record import Channel, Samples
from labsync.formats import credit
from labsync.formats.base import Export, one_line
from labsync.formats.text.blocks import fixed
from labsync.notation.orientation import label_of
from labsync.processing.corners import usable_hz
from labsync.processing.fourier import Band, amplitude_spectrum
from labsync.processing.integration import integrate
from labsync.processing.noise import assess
from labsync.processing.operations import even_steps, times_of
from labsync.processing.recipes import RECIPES, correct
from labsync.processing.spectra import response_spectra


def write(export: Export) -> dict[str, bytes]:
    """Write each channel's listings, named EEEEAAMM.DDC, in a folder for each kind.

    Velocity and displacement are listed only for a corrected record. The usable band and the credit
    follow the last response spectrum, where a program that counts its lines never looks.
    """
    record, day, files = export.record, export.time, {}
    dt = 1 / record.sample_rate
    bands, whose = list(_usable_bands(export)), credit.after_bars(export, credit.SPANISH)
    for position, channel in enumerate(export.channels, 1):
        channel = replace(channel, gal=export.rounded(channel.gal, 1e-7))
        code = export.code[:3] + str(channel.sensor + 1) if channel.sensor else export.code[:4]
        name = f"{code:_<4}{f'{day:%y%m.%d}' if day else '0000.00'}{channel.component or position}"
        samples = even_steps(channel.gal, dt)
        title, usable = _title(export, channel), bands[position - 1]
        listings = {
            "TA": [title + whose, *_series("T (S),A (GAL)", times_of(samples, dt), channel.gal)],
            "FOURIER": [f"{title} {usable}{whose}", *_fourier(samples, dt)],
            "RESPUESTA": [*_response(samples, dt), usable + whose],
        }
        if record.corrected:
            columns = times_of(samples, dt), samples, *_integrals(export, samples, dt)
            listings["TAVD"] = [title + whose, *_series("T (S),A (GAL),V (CM/S),D (CM)", *columns)]
        for kind, lines in listings.items():
            files[f"{kind}/{name}"] = "\r\n".join([*lines, ""]).encode("cp1252", errors="replace")
    return files


def _integrals(export: Export, samples: Samples, dt: float) -> tuple[Samples, Samples]:
    if export.lead_s is not None:
        return integrate(samples, dt)
    motion = correct(samples, dt, RECIPES["as-is"])
    return motion.velocity, motion.displacement


def _usable_bands(export: Export) -> Iterator[str]:
    """Yield each channel's usable band, in words.

    The noise is measured in the samples as recorded, since a lead-in of zeros would look quiet.
    """
    dt, channels = 1 / export.record.sample_rate, export.channels
    for at, channel in enumerate(export.before_correction or channels):
        noise = assess(samples := even_steps(channel.gal, dt, channel.times), dt)
        band = (
            export.usable_hz[at]
            if len(export.usable_hz) == len(channels)
            else usable_hz(noise, len(samples), dt, export.record.band_hz)
        )
        yield _usable(band, is_measured=noise.source == "pre_event")


def _usable(band: Band | None, is_measured: bool) -> str:
    if band is None:
        return "SIN BANDA UTIL"
    limits = f"{band[0]:.3g} A {band[1]:.3g} HZ, PERIODOS HASTA {1 / band[0]:.3g} S"
    return f"BANDA UTIL {limits}" if is_measured else f"RUIDO NO MEDIDO, BANDA SUPUESTA {limits}"


def _title(export: Export, channel: Channel) -> str:
    record = export.record
    start = f"{short_time(record.start)} GMT" if record.start else ""
    lead = f"CON {export.lead_s:g} S ANTES DE LO REGISTRADO" if export.lead_s else ""
    label = f"{label_of(channel)} {export.place_of(channel).upper()}".strip()
    return one_line(f"ESTACION {record.station} COMPONENTE {label} {start} {lead}")


def _row(values: Iterable[float], width: int, decimals: int) -> str:
    return "".join(fixed(value, width, decimals) for value in values)


def _series(headings: str, *columns: Samples) -> Sequence[str]:
    rows = (_row(row, 16, 7) for row in np.column_stack(columns).tolist())
    return ["".join(f"{heading:>16}" for heading in headings.split(",")), *rows]


def _fourier(samples: Samples, dt: float) -> Iterator[str]:
    yield f"{'FRECUENCIA (HZ)':>15}{'AMPLITUD (CM/S)':>32}"
    for hz, amplitude in zip(*amplitude_spectrum(samples, dt), strict=True):
        yield f"{fixed(hz, 15, 7):<32}{fixed(amplitude, 15, 7)}"


def _response(samples: Samples, dt: float) -> Iterator[str]:
    spectra = response_spectra(samples, dt)
    for table in (spectra.sa, spectra.sv, spectra.sd):
        yield f"{len(spectra.periods):5}"
        for period, values in zip(spectra.periods, table.T, strict=True):
            yield _row([period, np.log10(period), *values], 12, 4)
