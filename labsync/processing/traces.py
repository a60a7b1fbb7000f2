"""A channel prepared once for all the checks, and the defects that they find in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldd.finding import Finding
from fieldd.record import Channel, Samples
from labsync.processing.operations import median


@dataclass(frozen=True, eq=False)
class Trace:
    index: int  # in the record's channels
    channel: Channel
    dt: float
    samples: Samples  # on even steps, with gaps bridged and the zero level removed
    level: float  # that zero level
    peak: float
    count_gal: float  # one count of the converter

    @classmethod
    def of(cls, index: int, channel: Channel, recorded: Samples, dt: float) -> "Trace":
        samples = recorded - (level := median(recorded))
        count_gal = count_size(recorded if channel.times is None else channel.gal)
        return cls(index, channel, dt, samples, level, float(np.abs(samples).max()), count_gal)


class Defect(NamedTuple):
    """A finding, and a guess at the channel without the defect, which shows what it harms."""

    finding: Finding
    without: Samples | None = None  # None if the finding is weighed already


def count_size(samples: Samples) -> float:
    """Return the step between a converter's levels, or 0 if the samples never change.

    Text files round those levels, and some agencies take a baseline from them. So changes far
    smaller than all the others are not counts.
    """
    changes = np.abs(np.diff(samples))[:: len(samples) // 8192 + 1]
    if not len(changes := np.sort(changes[changes > 0])):
        return 0.0
    ranks = changes[(len(changes) * np.linspace(0.001, 0.99, 100)).astype(int)]
    leaps = np.flatnonzero(ranks[1:] > 10 * ranks[:-1])
    return float(ranks[leaps[-1] + 1 if len(leaps) else 0])
