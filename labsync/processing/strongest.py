"""When a channel shakes hardest, judged from its samples as they were recorded."""

import numpy as np
import scipy

from fieldd.record import Channel
from labsync.processing.measures import Peak

_WINDOW_S = 4.0  # chosen: longer than a lake bed's period, and shorter than most drift
_STRONG = 0.5  # of the largest RMS. Chosen: a peak in a quieter window is a spike.


def strongest_shaking(channel: Channel, sample_rate: float) -> Peak:
    """Return the largest peak, about a running mean, in the windows that shake strongly.

    It uses no filter, because the filter can depend on the record's earthquake, and this peak
    helps to choose that earthquake.
    """
    if not (count := len(channel.gal)):
        return Peak(0.0, 0.0)
    size = min(max(round(_WINDOW_S * sample_rate), 1), count)
    gal = np.nan_to_num(np.pad(channel.gal, (0, -count % size), "edge"))
    rms = gal.reshape(-1, size).std(axis=1)
    baseline = gal
    for _ in range(2):  # one running mean alone would keep some of a lake bed's waves
        baseline = scipy.ndimage.uniform_filter1d(baseline, 2 * size + 1)
    about_mean = np.abs(gal - baseline) * np.repeat(rms >= _STRONG * rms.max(), size)
    sample = min(int(about_mean.argmax()), count - 1)
    time_s = sample / sample_rate if channel.times is None else channel.times[sample]
    return Peak(float(about_mean.max()), float(time_s))
