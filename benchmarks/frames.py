#!/usr/bin/env python3
"""Positions in a national frame on the Paris day, and speed and course on the Kamakura drive.

    NARROWLANE_DATA=... python benchmarks/frames.py --work DIR

In Paris, each rover is left out of a network whose only coordinates are its headers' ETRF2000
positions. Its fixed positions in twenty runs of 30 min are compared with its own header. So are
the heights of RTKLIB's static baselines from its three nearest stations. Each result is a line of
JSON.
"""

import argparse
import csv
import json
import logging
import math
import os
import subprocess
from datetime import datetime, timedelta
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from virtual_rtk import plain_copy

import narrowlane
from narrowlane.formats.rinex.observations import read_header
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.frames import local_axes, to_geodetic

ETRF2000 = "EPSG:7931"
_STATIC = """pos1-posmode=static
pos1-ionoopt=dual-freq
pos2-armode=off
"""
"""These lines are added to the Paris data's `rnx2rtkp.conf`."""


def paris(data: Path, work: Path, rover: str) -> dict[str, object]:
    day, antennas = data / "paris-2023-313", data / "tables" / "igs14.atx.gz"
    (own,) = (day / "obs").glob(f"{rover.lower()}*")
    stations = [each for each in sorted((day / "obs").iterdir()) if each != own]
    narrowlane.run_network(stations, [day / "nav", antennas], work / rover, station_frame=ETRF2000)
    runs = {"start": datetime(2023, 11, 9, 9), "end": datetime(2023, 11, 9, 19)}
    runs["restart_every"] = timedelta(minutes=30)
    found = list(narrowlane.ppp(own, [work / rover, antennas], frame=ETRF2000, **runs))
    fixed_m = np.array([(each.x_m, each.y_m, each.z_m) for each in found if each.status == "fixed"])
    header_m = np.array(read_header(own).site.position_m)
    axes, mean_m = local_axes(to_geodetic(header_m)), fixed_m.mean(axis=0) - header_m

    (work / "static.conf").write_text((day / "rnx2rtkp.conf").read_text() + _STATIC)
    observed, navigation, _ = (plain_copy(f, work) for f in (own, *day.glob("nav/*"), antennas))
    stations.sort(key=lambda each: math.dist(read_header(each).site.position_m, header_m))
    static_m = {
        base.name[:4].upper(): static_position_m(observed, plain_copy(base, work), navigation)
        for base in stations[:3]
    }
    return {
        "epochs": len(found),
        "fixed": len(fixed_m),
        "xyz_cm": (100 * mean_m).round(2).tolist(),
        "enu_cm": (100 * axes @ mean_m).round(2).tolist(),
        "rtklib_up_cm": {k: round(100 * axes[2] @ (v - header_m), 2) for k, v in static_m.items()},
    }


def static_position_m(*files: Path) -> Floats:
    """Give the end of RTKLIB's ionosphere-free solution, from the base's header position."""
    command = ["rnx2rtkp", "-k", "static.conf", *(each.name for each in files)]
    done = subprocess.run(command, cwd=files[0].parent, capture_output=True, text=True, check=True)
    return np.array(done.stdout.splitlines()[-1].split()[2:5], float)


def kamakura(data: Path, work: Path) -> dict[str, object]:
    """Give the largest errors of the speed, and of the course above 1 m/s."""
    day, antennas = data / "kamakura-2021-265", data / "tables" / "igs14.atx.gz"
    base, rover = sorted((day / "obs").iterdir())
    narrowlane.run_network(base, [day / "nav", day / "coordinates.snx", antennas], work / "SEPT")
    with (day / "trajectory.csv").open() as file:
        true_m = {
            datetime.fromisoformat(row["time"]): np.array([float(row[f"{a}_m"]) for a in "xyz"])
            for row in csv.DictReader(file)
        }
    found, speeds, courses = list(narrowlane.ppp(rover, [work / "SEPT", antennas])), [], []
    for each in found:
        before = each.time - timedelta(seconds=1)
        if each.speed_m_s is not None and each.time in true_m and before in true_m:
            axes = local_axes(to_geodetic(true_m[before]))
            east, north, _ = axes @ (true_m[each.time] - true_m[before])
            speeds.append(abs(each.speed_m_s - np.hypot(east, north)))
            if np.hypot(east, north) > 1:
                turn_deg = each.course_deg - np.degrees(np.arctan2(east, north))
                courses.append(abs((turn_deg + 180) % 360 - 180))
    return {
        "epochs": len(found),
        "with_speed": sum(each.speed_m_s is not None for each in found),
        "speed_m_s": round(max(speeds), 4),
        "course_deg": round(max(courses), 3),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("rovers", nargs="*", default=["IGNF", "VITY", "MLVL", "SIRT", "SEPT"])
    arguments, folder = parser.parse_args(), Path(os.environ["NARROWLANE_DATA"])
    logging.disable(logging.WARNING)
    for name in arguments.rovers:
        work = arguments.work
        report = kamakura(folder, work) if name == "SEPT" else paris(folder, work, name)
        print(json.dumps({"rover": name} | report), flush=True)
