#!/usr/bin/env python3
"""Protection levels and outages on the real days.

    NARROWLANE_DATA=... python benchmarks/integrity.py [--work DIR] [global europe wuhan]

It takes the rovers, runs and corrections of `make results`, and shares its folder. For the outages,
a minute is cut out every ten from each run's second half hour on, and every phase slips.
"""

import argparse
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from figures.sets import SETS
from figures.store import WORK, Store

from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.time import MINUTE, GpsTime
from narrowlane.replay.rover import Window, solve
from narrowlane.rover.rover import RoverSettings


def with_outages(
    epochs: Iterable[Epoch], start: GpsTime, run_minutes: int = 120, first_minute: int = 30
) -> Iterator[Epoch]:
    """Cut a minute out of every ten, after which every phase has another count of cycles."""
    random, offsets, lost = np.random.default_rng(1), np.zeros((800, 320)), False
    for epoch in epochs:
        minute = (epoch.time - start) // MINUTE % run_minutes
        if minute >= first_minute and minute % 10 == 0:
            offsets, lost = random.integers(-999, 999, offsets.shape), True
            continue
        cycles = epoch.phase_cycles + offsets[epoch.satellites, epoch.signals]
        yield replace(epoch, phase_cycles=cycles, lost_lock=epoch.lost_lock | lost)
        lost = False


def tables(name: str, store: Store) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each rover, plain and with outages. Columns: seconds, fixed, errors and levels."""
    day = SETS[name].day
    start, window = day.starts.start, Window(day.starts.start, day.starts.stop, day.run_length)
    known = [store.data / each for each in (f"{day.folder}/coordinates.snx", *day.tables)]
    for rover, observations, corrections in SETS[name].rovers(store):
        products = read_products([corrections, *known])
        epochs = list(read_epochs(observations, start=start))
        truth_m, pair = products.coordinates[rover].position_m, []
        for given in epochs, with_outages(epochs, start):
            rows = []
            for each in solve(given, products, RoverSettings(), window):
                east, north, up = local_axes(to_geodetic(truth_m)) @ (each.position_m - truth_m)
                state = (each.time - start) / 1e9, each.status == "fixed"
                rows.append((*state, np.hypot(east, north), abs(up), *each.protection_m))
            pair.append(np.array(rows))
        yield pair[0], pair[1]


def percentages(rows: np.ndarray) -> tuple[float, float]:
    """Of epochs beyond a level, and of fixes that are wrong."""
    wrong = (rows[rows[:, 1] == 1, 2:4] > [0.1, 0.2]).any(axis=1)
    return 100 * (rows[:, 2:4] > rows[:, 4:6]).any(axis=1).mean(), 100 * wrong.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["global", "europe", "wuhan"])
    parser.add_argument("--work", type=Path, default=WORK)
    given = parser.parse_args()
    store = Store(given.work, Path(os.environ["NARROWLANE_DATA"]))
    logging.disable(logging.WARNING)
    for name in given.names:
        plain, cut = map(np.vstack, zip(*tables(name, store), strict=True))
        levels_cm = 100 * np.median(plain[plain[:, 1] == 1, 4:6], axis=0)
        gaps = np.flatnonzero((np.diff(cut[:, 0]) == 90) & (cut[:-1, 1] == 1)) + 1
        back = np.mean([cut[gap : gap + 2, 1].any() for gap in gaps])
        print(
            f"{name}: {percentages(plain)[0]:.3f}% of {len(plain)} epochs beyond their levels, "
            f"median levels while fixed {levels_cm[0]:.1f} / {levels_cm[1]:.1f} cm; with outages, "
            f"{100 * back:.1f}% of {gaps.size} fixed again within two epochs, "
            "{:.3f}% beyond their levels, {:.2f}% wrong fixes".format(*percentages(cut)),
            flush=True,
        )


if __name__ == "__main__":
    main()
