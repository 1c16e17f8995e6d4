"""Scores any sets of rovers and methods on real observations, and prints a CSV table.

    NARROWLANE_DATA=... python benchmarks/methods.py [--work DIR] NAME_PATTERN...

It shares its folder with `make results`, and reuses what was run there on the present source.
"""

import argparse
import os
import sys
from fnmatch import fnmatch
from pathlib import Path

from figures.scores import runs_of, scores_of
from figures.sets import SETS
from figures.store import WORK, MeasurementError, Store


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", default=["*"], help=", ".join(SETS))
    parser.add_argument("--work", type=Path, default=WORK)
    given = parser.parse_args()
    chosen = dict.fromkeys(
        name for pattern in given.patterns for name in SETS if fnmatch(name, pattern)
    )
    if not chosen or not os.environ.get("NARROWLANE_DATA"):
        parser.error("name some methods, and set NARROWLANE_DATA to the folder of real data")
    store = Store(given.work, Path(os.environ["NARROWLANE_DATA"]))
    for number, name in enumerate(chosen):
        try:
            scores = scores_of(runs_of(store, name))
        except MeasurementError as error:
            sys.exit(f"error: {name}: {error}")
        if number == 0:
            print("name", *scores, sep=",")
        print(name, *(round(value, 3) for value in scores.values()), sep=",", flush=True)


if __name__ == "__main__":
    main()
