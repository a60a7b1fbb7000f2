"""`make bench`: each figure beside its target. `make bench ONLY=numerics` runs one group."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

GROUPS = (
    "numerics",
    "methods",
    "release",
    "startup",
    "station",
    "lab",
    "aftershocks",
    "felt",
    "history",
    "upkeep",
    "sensors",
)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    missed = 0
    for name in sys.argv[1:] or GROUPS:
        group, _, only = name.partition(".")
        for measure in importlib.import_module(f"bench.{group}").MEASUREMENTS:
            if only in ("", measure.__name__):
                with tempfile.TemporaryDirectory(prefix="bench-") as folder:
                    for figure in measure(Path(folder)):
                        print(figure, flush=True)
                        missed += not figure.is_met
    raise SystemExit(int(bool(missed)))


if __name__ == "__main__":
    main()
