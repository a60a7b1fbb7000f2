"""When a channel shakes hardest, judged from its samples as they were recorded."""

import numpy as np

from fieldd.record import Channel
from labsync.processing.measures import Peak

_WINDOW_S = 4.0  # chosen: longer than a lake bed's period, and shorter than most drift


def strongest_shaking(channel: Channel, sample_rate: float) -> Peak:
    """Return the peak, about the mean, of the window that has the most energy.

    It uses no filter, because the filter can depend on the record's earthquake, and this peak
    helps to choose that earthquake.
    """
    if not (count := len(channel.gal)):
        return Peak(0.0, 0.0)
    size = min(max(round(_WINDOW_S * sample_rate), 1), count)
    windows = np.nan_to_num(np.pad(channel.gal, (0, -count % size), "edge")).reshape(-1, size)
    at = int(windows.std(axis=1).argmax())
    about_mean = np.abs(windows[at] - windows[at].mean())
    sample = min(at * size + int(about_mean.argmax()), count - 1)
    time_s = sample / sample_rate if channel.times is None else channel.times[sample]
    return Peak(float(about_mean.max()), float(time_s))
