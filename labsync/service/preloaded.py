"""Load the modules that all workers share, in the process that they are forked from.

The garbage collector is paused and then frozen. Otherwise it would scan these modules as they load,
again in each worker (which copies their pages), and once more at the exit.
"""

import gc
from importlib import import_module

gc.disable()
try:
    for name in ("labsync.jobs.work", "labsync.processing.orbit", "scipy.signal", "scipy.ndimage"):
        import_module(name)
finally:
    gc.freeze()
    gc.enable()
