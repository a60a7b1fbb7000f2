"""Waiting for another process, in the benchmarks, the trials and the survey."""

import time
from collections.abc import Callable


def wait_for(
    condition: Callable[[], object], seconds: float = 300, every: float = 0.02, what: str = ""
) -> float:
    """Wait for a condition to hold, and return the seconds that it took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() - began > seconds:
            raise TimeoutError(f"Waited {seconds:g} s in vain. {what}".strip())
        time.sleep(every)
    return time.monotonic() - began
