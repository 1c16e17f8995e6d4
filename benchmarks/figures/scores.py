"""Positions are scored as `narrowlane assess` does, and also against a moving truth."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from figures.sets import SETS, Day
from figures.store import MeasurementError, Store
from narrowlane.assess.definitions import DEFINITIONS, size_m
from narrowlane.assess.positions import score
from narrowlane.assess.runs import Run
from narrowlane.formats.products import read_product
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.time import MINUTE, SECOND, GpsTime, from_iso

_DEFINITION = DEFINITIONS["default"]


class Position(NamedTuple):
    time: GpsTime
    position_m: Sequence[float]
    is_fixed: bool
    protection_m: Sequence[float] = (math.inf, math.inf)
    """These are the horizontal and the vertical level."""


@dataclass(frozen=True)
class ProtectedRun(Run):
    protection_m: Floats


def read_positions(path: Path) -> list[Position]:
    levels = "protection_horizontal_m", "protection_vertical_m"
    return [
        Position(
            from_iso(row["time"]),
            _position_m(row),
            row["status"] == "fixed",
            [float(row[name] or "inf") for name in levels],
        )
        for row in read_rows(path)
    ]


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _position_m(row: dict[str, str]) -> Floats:
    return np.array([float(row[f"{axis}_m"]) for axis in "xyz"])


def split_runs(
    positions: Iterable[Position], day: Day, rover: str, data: Path
) -> list[ProtectedRun]:
    """Put a rover's errors on the day's grid of runs and epochs. A missing epoch is NaN."""
    folder, starts, epochs = data / day.folder, day.starts, day.run_length // day.interval
    if known := read_product(folder / "coordinates.snx").coordinates.get(rover):
        elapsed_s = (starts.start - known.time) / SECOND
        track_m, place_m = {}, known.position_m + known.velocity_m_s * elapsed_s
    else:
        rows = read_rows(folder / "trajectory.csv")
        track_m = {from_iso(row["time"]): _position_m(row) for row in rows}
        place_m = track_m[starts.start]
    axes, grid = local_axes(to_geodetic(place_m)), np.full((day.runs * epochs, 6), np.nan)
    for each in positions:
        if 0 <= (index := round((each.time - starts.start) / day.interval)) < len(grid):
            true_m = track_m[each.time] if track_m else place_m
            grid[index] = *(axes @ (each.position_m - true_m)), each.is_fixed, *each.protection_m
    if np.isnan(grid).all():
        raise MeasurementError(f"{rover} has no position in {day.folder}")
    return [
        ProtectedRun(
            folder, rover, start, day.interval, run[:, :3], run[:, 3] == 1, epochs // 2, run[:, 4:]
        )
        for start, run in zip(starts, np.split(grid, day.runs), strict=True)
    ]


def runs_of(store: Store, name: str) -> list[ProtectedRun]:
    """Run a set of rovers, as far as that has not been done."""
    chosen = SETS[name]
    return [
        run
        for rover, path in chosen.positions(store).items()
        for run in split_runs(read_positions(path), chosen.day, rover, store.data)
    ]


def scores_of(runs: Sequence[ProtectedRun]) -> dict[str, float]:
    """Give the scores of `assess`, the median first fix, and those of the protection levels."""
    errors_m = np.concatenate([run.error_m for run in runs])
    levels_m = np.concatenate([run.protection_m for run in runs])
    fixed = np.concatenate([run.fixed for run in runs])
    sizes_m = np.column_stack([size_m(errors_m, each) for each in ("horizontal", "up")])
    beyond = (sizes_m > levels_m).any(axis=1)[np.isfinite(sizes_m[:, 0])]
    first_fixes_min = [_DEFINITION.first_fix(run) * run.interval / MINUTE for run in runs]
    return {name: float(value) for name, value in score(runs, _DEFINITION).items()} | {
        "first_fix_median_min": float(np.median(first_fixes_min)),
        "beyond_protection_pct": 100 * float(beyond.mean()),
        "protection_cm": 100 * float(np.median(levels_m[fixed, 0])) if fixed.any() else math.nan,
    }
