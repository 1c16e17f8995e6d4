#!/usr/bin/env python3
"""Score RTKLIB's RTK on a virtual base, beside its RTK on the nearest real station.

Each rover is left out of a network on broadcast orbits, and gets a virtual base 600 m away. A first
fix is the first of ten fixed epochs in a row within 5 cm horizontally, and a run without one counts
whole. The fixed share is that of the runs' second halves. A fix is wrong beyond 10 cm horizontally
or 20 cm vertically. NARROWLANE_DATA names the data folder, and each result is a line of JSON.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean

import numpy as np

from narrowlane.formats.products import read_products
from narrowlane.formats.text.opening import TextFile
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.frames import local_axes, to_geodetic

_OFFSET_DEG = 0.004, 0.006
_LASTING = 10
_UNSOUND = ("PANA",)
"""Its L2 phases are a quarter cycle off between satellites, which RTKLIB does not correct."""


@dataclass(frozen=True)
class Trial:
    folder: str
    rovers: tuple[str, ...]
    start: datetime
    step_s: int
    runs: int
    settings: str = ""
    """These lines are added to the Paris data's `rnx2rtkp.conf`."""
    run_epochs: int = 60


TRIALS = {
    "paris": Trial(
        "paris-2023-313", ("IGNF", "VITY", "MLVL", "SIRT"), datetime(2023, 11, 9, 9), 30, 20
    ),
    "kamakura": Trial(
        "kamakura-2021-265",
        ("SEPT",),
        datetime(2021, 9, 22, 6, 31),
        1,
        5,
        "pos1-navsys=9\npos1-frequency=l1+l2+l5\n",
    ),
}


def run(words: list[object]) -> None:
    command = [sys.executable, "-m", "narrowlane", *map(str, words)]
    subprocess.run(command, check=True, stdout=sys.stderr)


def product_flags(paths: list[Path]) -> list[object]:
    return [word for path in paths for word in ("--products", path)]


def compare(
    trial: Trial, rover: str, data: Path, work: Path, corrections: Path
) -> dict[str, object]:
    folder, antex = data / trial.folder, plain_copy(data / "tables/igs14.atx.gz", work)
    files = {path.name[:4].upper(): plain_copy(path, work) for path in (folder / "obs").iterdir()}
    observed, navigation = files.pop(rover), plain_copy(next((folder / "nav").iterdir()), work)
    coordinates = read_products([folder / "coordinates.snx"]).coordinates
    truth = read_trajectory(folder / "trajectory.csv") if rover not in coordinates else {}
    place_m = next(iter(truth.values())) if truth else coordinates[rover].position_m
    tables = [antex, data / "tables/OceanLoading.blq.gz"]
    if not list(corrections.glob("*.CLK")):
        products = product_flags([navigation, folder / "coordinates.snx", *tables])
        run(["network", *sorted(files.values()), *products, "--out", corrections])

    latitude_rad, longitude_rad, height_m = to_geodetic(place_m)
    latitude, longitude = np.degrees([latitude_rad, longitude_rad]) + _OFFSET_DEG
    virtual, position = (
        work / f"{rover}-virtual.rnx",
        f"--position={latitude},{longitude},{height_m}",
    )
    run(["virtual", *product_flags([corrections, *tables]), position, "--out", virtual])

    distances_m = {name: math.dist(coordinates[name].position_m, place_m) for name in files}
    nearest = min(distances_m.keys() - _UNSOUND, key=distances_m.__getitem__)
    settings = (data / TRIALS["paris"].folder / "rnx2rtkp.conf").read_text() + trial.settings
    given = "".join(f"ant2-pos{n}={m}\n" for n, m in enumerate(coordinates[nearest].position_m, 1))
    real = f"{settings}ant2-postype=xyz\n{given}ant2-anttype=*\n"
    report: dict[str, object] = {"rover": rover, "nearest": nearest}
    report["nearest_km"] = round(distances_m[nearest] / 1e3, 1)
    for name, base, text in ("virtual", virtual, settings), ("real", files[nearest], real):
        (work / "rtk.conf").write_text(text)
        runs = [
            errors_of(trial, number, [observed, base, navigation], truth, place_m, name)
            for number in range(trial.runs)
        ]
        report[name] = scores(runs, trial.step_s)
    return report


def errors_of(
    trial: Trial,
    number: int,
    files: list[Path],
    truth: dict[datetime, Floats],
    place_m: Floats,
    label: str = "rtk",
) -> Floats:
    """Give a run's horizontal and vertical errors by epoch, with NaN where it is not fixed.

    RTKLIB's solution is kept beside the files, under the label and the run's number.
    """
    step = timedelta(seconds=trial.step_s)
    start = trial.start + number * trial.run_epochs * step
    end = start + (trial.run_epochs - 1) * step
    window = f"-ts {start:%Y/%m/%d %H:%M:%S} -te {end:%Y/%m/%d %H:%M:%S}".split()
    command = ["rnx2rtkp", "-k", "rtk.conf", *window, *(each.name for each in files)]
    done = subprocess.run(command, cwd=files[0].parent, capture_output=True, text=True, check=True)
    files[0].with_name(f"{label}-{number}.pos").write_text(done.stdout)
    errors_m, axes = np.full((trial.run_epochs, 2), np.nan), local_axes(to_geodetic(place_m))
    for words in (line.split() for line in done.stdout.splitlines() if line[:1].isdigit()):
        if words[5] == "1":
            time = datetime.strptime(f"{words[0]} {words[1][:8]}", "%Y/%m/%d %H:%M:%S")
            east, north, up = axes @ (np.array(words[2:5], float) - truth.get(time, place_m))
            errors_m[round((time - start) / step)] = math.hypot(east, north), abs(up)
    return errors_m


def scores(runs: list[Floats], step_s: int) -> dict[str, float]:
    def epochs_to_fix(errors_m: Floats) -> int:
        good = errors_m[:, 0] < 0.05
        starts = range(good.size - _LASTING + 1)
        return next((at for at in starts if good[at : at + _LASTING].all()), good.size)

    late = np.concatenate([each[len(each) // 2 :, 0] for each in runs])
    fixed = np.concatenate([each[np.isfinite(each[:, 0])] for each in runs])
    return {
        "first_fix_min": round(fmean(map(epochs_to_fix, runs)) * step_s / 60, 2),
        "fixed_pct": round(100 * np.isfinite(late).mean(), 1),
        "wrong_fix_pct": round(100 * (fixed > (0.1, 0.2)).any(axis=1).mean(), 2),
        "horizontal_95_cm": round(100 * np.percentile(fixed[:, 0], 95), 1),
    }


def read_trajectory(path: Path) -> dict[datetime, Floats]:
    return {
        datetime.fromisoformat(row["time"]): np.array([row[f"{a}_m"] for a in "xyz"], float)
        for row in csv.DictReader(path.read_text().splitlines())
    }


def plain_copy(path: Path, work: Path) -> Path:
    copy = work / path.name.removesuffix(".gz")
    with closing(TextFile(path).pieces()) as pieces:
        copy.write_bytes(b"".join(pieces))
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("rovers", nargs="*", help="by default all")
    parser.add_argument("--work", type=Path, help="a folder that keeps the corrections for reuse")
    parser.add_argument("--corrections", type=Path, help="a finished network without the one rover")
    given = parser.parse_args()
    if given.corrections and len(given.rovers) != 1:
        parser.error("--corrections goes with one rover")
    if not os.environ.get("NARROWLANE_DATA"):
        parser.error("set NARROWLANE_DATA to the folder of real data")
    trial, data = TRIALS[given.trial], Path(os.environ["NARROWLANE_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        work = (given.work or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        for rover in given.rovers or trial.rovers:
            corrections = given.corrections or work / rover
            print(json.dumps(compare(trial, rover, data, work, corrections)), flush=True)


if __name__ == "__main__":
    main()
