"""Near a fault the ground moves for good, and a high-pass filter takes that from the velocity."""

from collections.abc import Iterator

import numpy as np

from fieldd.finding import Finding, FindingKind
from labsync.processing.integration import trapezoid_sum
from labsync.processing.steps import Motion
from labsync.processing.traces import Trace
from labsync.processing.weight import TOLERANCE

_LEAST_CM_S = 10.0  # assumed: a fault near enough to displace the ground gives more than this

PGV_LOWERED = FindingKind(
    "processing.pgv_lowered",
    "warning",
    "Filtering has lowered the PGV of {channel} to {filtered:.3g} cm/s, from {unfiltered:.3g} with "
    "a baseline correction alone. Near a fault, it also removes the permanent displacement.",
    ("displacement",),
)


def check_velocity(trace: Trace, filtered: Motion) -> Iterator[Finding]:
    """Compare the filtered PGV with that of a baseline correction alone (Iwan and others 1985).

    The baseline may shift at any time in the shaking, so the PGV must be higher both with that
    correction and without it.
    """
    pgv, dt = np.abs(filtered.velocity).max(), trace.dt
    if pgv < _LEAST_CM_S or not (filtered.pre_event and filtered.band_hz):
        return
    samples = trace.samples - trace.samples[: filtered.pre_event].mean()
    energy = np.cumsum(np.square(samples))
    first, last = np.searchsorted(energy, np.multiply((0.05, 0.95), energy[-1]))
    velocity = trapezoid_sum(samples[: 3 * last - 2 * first], dt)
    if np.abs(velocity[: last + 1]).max() < (1 + TOLERANCE) * pgv or len(velocity) < last + 2:
        return
    # After the shaking the ground is at rest, so what velocity remains is the baseline's.
    error = np.polyfit(np.arange(len(velocity) - last), velocity[last:], 1)[1]
    ramp = np.interp(np.arange(last + 1), (first, last), (0, error))
    unfiltered = np.abs(velocity[: last + 1] - ramp).max()
    if unfiltered - pgv > max(TOLERANCE * pgv, abs(error)):
        found = PGV_LOWERED(channel=trace.channel.name, filtered=pgv, unfiltered=unfiltered)
        yield found.at(span_s=(first * dt, last * dt))
