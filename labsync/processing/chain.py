"""Apply basic operations written as text, such as `cut:10,40 decimate:2`, to a record."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from fieldd.common.language import Phrase, tr
from fieldd.common.limits import MAX_SAMPLES
from fieldd.record import Channel, Record, Samples
from labsync.processing import operations
from labsync.processing.correction import motion_channels
from labsync.processing.integration import integrate

_USAGE = {
    "cut": Phrase("cut:FROM[,TO]"),
    "decimate": "decimate:N",
    "pick": "pick:N",
    "scale": "scale:FACTOR",
    "demean": "demean",
    "interpolate": "interpolate:DT",
    "integrate": Phrase("integrate[:METHOD[,V0,D0]], as the last step"),
    "sines": Phrase("sines:COUNT,DT,AMPLITUDE,HZ,DAMPING…"),
    "triangle": Phrase("triangle:COUNT,DT,AMPLITUDE,PERIOD"),
}


def test_signal(text: str) -> Record | None:
    """Return the record that `sines:…` or `triangle:…` describes, or None for any other text."""
    name, colon, rest = text.partition(":")
    if not colon or name not in ("sines", "triangle"):
        return None
    values = _numbers(name, rest)
    fits = len(values) == 4 and values[3] > 0 if name == "triangle" else len(values) % 3 == 2
    if not (fits and len(values) > 2 and 16 <= values[0] <= MAX_SAMPLES and values[1] > 0):
        raise _usage(name)
    count, dt, *shape = values
    if name == "triangle":
        samples = operations.triangle_wave(int(count), dt, *shape)
    else:
        samples = operations.damped_sines(int(count), dt, zip(*[iter(shape)] * 3, strict=True))
    return Record("signal", "TEST", None, 1 / dt, (Channel("L", samples, "L"),), synthetic=True)


def apply(record: Record, steps: Sequence[str]) -> tuple[Record, list[dict[str, Samples]]]:
    """Apply the steps, and return the changed record and each channel's series by name.

    A bad step raises ValueError.
    """
    found = motion_channels(record)
    dt, start = 1 / record.sample_rate, record.start
    series = [{"acceleration": samples} for _, _, samples in found]
    times = [channel.times for _, channel, _ in found]
    for position, step in enumerate(steps):
        name, _, rest = step.partition(":")
        for own, (_, channel, _), uneven in zip(series, found, times, strict=True):
            samples, next_dt = own["acceleration"], dt
            if name == "integrate" and position == len(steps) - 1:
                method, _, initial = rest.partition(",")
                velocity, displacement, *_ = [*_numbers(name, initial), 0.0, 0.0]
                own["velocity"], own["displacement"] = integrate(
                    samples, dt, method or "trapezoid", velocity, displacement
                )
            elif name == "interpolate" and position == 0 and uneven is not None:
                _, first = np.unique(uneven, return_index=True)  # film repeats a time now and then
                own["acceleration"], next_dt = _resampled(
                    uneven[first], np.nan_to_num(channel.gal[first]), _numbers(name, rest)
                )
            else:
                own["acceleration"], next_dt = _step(samples, dt, name, _numbers(name, rest))
        if name == "cut" and start:
            start += timedelta(seconds=round(_numbers(name, rest)[0] / dt) * dt)
        dt = next_dt
    channels = (
        replace(c, gal=own["acceleration"], counts=None, times=None)
        for (_, c, _), own in zip(found, series, strict=True)
    )
    return replace(record, channels=tuple(channels), sample_rate=1 / dt, start=start), series


def _step(samples: Samples, dt: float, name: str, values: list[float]) -> tuple[Samples, float]:
    match name, values:
        case "cut", [_] | [_, _]:
            return operations.cut(samples, dt, *values), dt
        case (("decimate" | "pick"), [factor]) if factor % 1 == 0:
            return operations.decimate(
                samples, int(factor), anti_alias=name == "decimate"
            ), dt * factor
        case "scale", [factor]:
            return operations.scale(samples, factor), dt
        case "demean", []:
            return operations.remove_mean(samples), dt
        case "interpolate", _:
            return _resampled(operations.times_of(samples, dt), samples, values)
    raise _usage(name)


def _resampled(times: Samples, samples: Samples, values: list[float]) -> tuple[Samples, float]:
    if len(values) != 1 or values[0] <= 0 or times[-1] / values[0] > MAX_SAMPLES:
        raise _usage("interpolate")
    return operations.interpolate(times, samples, values[0]), values[0]


def _numbers(name: str, text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",") if part]
    except ValueError:
        raise _usage(name) from None
    if not np.isfinite(values).all():
        raise _usage(name)
    return values


def _usage(name: str) -> ValueError:
    if name in _USAGE:
        return ValueError(tr("write {usage}", usage=_USAGE[name]))
    steps = ", ".join(list(_USAGE)[:-2])
    return ValueError(tr("{name} is not a step. The steps are {steps}", name=name, steps=steps))
