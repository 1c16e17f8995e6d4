"""Repeats the antenna experiment of Xin et al. (2020) on SIMULATED data.

    python benchmarks/calibration.py --work DIR [--dispersion-mm 10]

A Galileo-only rover runs on each set of bands twice: with its antenna's true calibration, and with
the GPS L1 and L2 values in its place. The network always has the true ones.
"""

import argparse
import csv
import subprocess
import sys
from pathlib import Path

from narrowlane.gnss.time import HOUR, to_iso
from narrowlane.simulate import Scenario, Simulation

BANDS = ("E1,E5a", "E1,E5a,E5b", "E1,E5a,E6", "E1,E5,E6")
CALIBRATIONS = {"true": [], "gps": ["--gps-calibrations"]}
COLUMNS = ("label", "runs", "first_fix_min", "convergence_min", "fixed_pct", "wrong_fix_pct")


def narrowlane(*words: object, products: list[Path]) -> None:
    command = [sys.executable, "-m", "narrowlane", *map(str, words)]
    done = subprocess.run(
        [*command, *(f"--products={path}" for path in products)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument(
        "--dispersion-mm", type=float, default=10.0, help="E5a above L2, E6 below it"
    )
    given = parser.parse_args()
    work, dispersion_m = given.work, given.dispersion_mm / 1000
    scenario = Scenario(
        duration=13 * HOUR, stations=6, systems="E", antenna_dispersion_m=dispersion_m
    )
    simulation, corrections = Simulation(scenario), work / "corrections"
    simulation.write_products(work / "products")
    files = simulation.write_observations(work / "observations")
    stations = [files[name] for name in simulation.stations]
    narrowlane("network", *stations, "--out", corrections, products=[work / "products"])

    window = "--start", to_iso(scenario.start + HOUR), "--restart-every", "1h"
    products, labelled = [corrections, work / "products" / "simulated.atx"], []
    for calibration, flags in CALIBRATIONS.items():
        for bands in BANDS:
            label = f"{calibration} {bands.replace(',', '-')}"
            out = work / "positions" / f"{label}.csv"
            narrowlane(
                "ppp",
                files["ROOF"],
                *window,
                "--bands",
                bands,
                *flags,
                "--out",
                out,
                products=products,
            )
            labelled.append(f"{label}={out}")
    truth = "--position", *simulation.true_position("ROOF", scenario.start)
    narrowlane(
        "assess",
        *labelled,
        *window,
        *truth,
        "--definition",
        "xin-2020",
        "--out",
        work / "report",
        products=[],
    )
    print(*COLUMNS, sep=",")
    with (work / "report" / "position_summary.csv").open() as file:
        for row in csv.DictReader(file):
            print(*(row[column] for column in COLUMNS), sep=",")


if __name__ == "__main__":
    main()
