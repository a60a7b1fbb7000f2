"""Play two days of a great earthquake and its aftershocks through stations, a lab and its mail."""

import argparse
import faulthandler
import logging
import sys
import tempfile
from pathlib import Path


def main() -> int:
    parser = argparse.ArgumentParser("python -m bench.sequence", description=__doc__)
    add = parser.add_argument
    add("--aftershocks", type=int, default=1000)
    add("--stations", type=int, default=30)
    add("--seed", type=int, default=0)
    add("--patience", type=float, default=3600, help="give up after so many real seconds")
    add("--keep", type=Path, help="a new folder for the homes, the mail and the log")
    options = parser.parse_args()
    if options.stations < 1 or options.aftershocks < 1:
        parser.error("the trial needs at least one station and one aftershock")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already; name a new folder")
    from bench.sequence.trial import play  # only here: each of the lab's workers imports this file

    faulthandler.dump_traceback_later(options.patience, exit=True)
    with tempfile.TemporaryDirectory() as temporary:
        (folder := (options.keep or Path(temporary)).absolute()).mkdir(parents=True, exist_ok=True)
        logging.basicConfig(filename=folder / "log", format="%(asctime)s %(name)s: %(message)s")
        figures = play(folder, options.aftershocks, options.stations, options.seed)
    print(*figures, sep="\n")
    return int(not all(figure.is_met for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
