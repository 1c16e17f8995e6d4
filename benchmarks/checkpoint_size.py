"""Measure the size of the network's checkpoint, hour by hour, on observation files.

python benchmarks/checkpoint_size.py OBSERVATIONS PRODUCTS... --stations 30 --hours 12

It packs the nodes, the orbit blender and the adjustment every five minutes, and prints each
hour's largest checkpoint. The service adds the reports and corrections of the epochs in flight.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time as clock
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from narrowlane.formats.products import read_products
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import FOREVER, HOUR
from narrowlane.live.checkpoints.format import Checkpoint
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.epoch_sequence import EpochSequence
from narrowlane.network.node import BiasNode, ClockNode, NetworkSettings
from narrowlane.network.orbit_blending import NODE_INTERVAL, OrbitBlender
from narrowlane.reference.station import ReferenceSettings
from narrowlane.replay.stations import StationFiles, StationGroup, group_files


def records(files: Sequence[StationFiles], products: Products) -> Iterator[StateRecord]:
    """Run the network, and give its record after each interval between two orbit nodes."""
    settings, blender = NetworkSettings(), OrbitBlender()
    clock_node, bias_node = ClockNode(products.biases, settings, Notices()), BiasNode(settings)
    adjustment = NetworkAdjustment(lambda: blender, settings.cadence)
    sequence = EpochSequence(clock_node, bias_node, adjustment=adjustment)
    group = StationGroup(files, products, ReferenceSettings())
    for table in products.orbits:
        blender.offer(table)
    while (start := group.next_time()) < FOREVER:
        if (orbits := blender.step(start)) is None:
            raise SystemExit("the orbit files do not cover the observations")
        residuals = group.observe(orbits, (start // NODE_INTERVAL + 1) * NODE_INTERVAL).reports
        predicted, clocks = OrbitInterpolator(orbits), {}
        times = sorted({time for time, _ in residuals})
        for time in times:
            reports = [report for at, report in residuals if at == time]
            if found := sequence.estimate_clocks(time, predicted.at(time), reports).corrections:
                clocks[time] = found
        ambiguities = group.solve(clocks, group.monitor_reports())
        for time in times:
            sequence.complete_next()
            sequence.estimate_fcbs([report for at, report in ambiguities if at == time])
        yield StateRecord(
            "network",
            clocks=clock_node.save(),
            biases=bias_node.save(),
            orbits=blender.save(),
            adjustment=adjustment.save(),
        )


def _megabytes(record: StateRecord) -> float:
    return len(Checkpoint(0.0, "", record).to_bytes()) / 1e6


def _measure(record: StateRecord) -> tuple[float, str]:
    """Give the checkpoint's size in MB, and a line about its parts."""
    start_s = clock.process_time()
    total = _megabytes(record)
    spent_ms = 1000 * (clock.process_time() - start_s)
    parts = ", ".join(f"{key} {_megabytes(part):.2f}" for key, part in record.values.items())
    states = record["clocks"]["clocks"]["filter"]["estimate"]["names"].size
    return total, f"{parts}; {states} clock filter states; packed in {spent_ms:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("observations", type=Path, help="a folder of RINEX files")
    parser.add_argument("products", type=Path, nargs="+")
    parser.add_argument("--stations", type=int, default=30)
    parser.add_argument("--hours", type=int, default=12)
    given = parser.parse_args()
    products = read_products(given.products)
    files = group_files(sorted(given.observations.iterdir()), products)[: given.stations]
    print(f"{len(files)} stations")
    measured = map(_measure, records(files, products))
    for hour in range(1, given.hours + 1):
        if sizes := list(islice(measured, HOUR // NODE_INTERVAL)):
            total, parts = max(sizes)
            print(f"{hour:3d} h: at most {total:.2f} MB ({parts})", flush=True)


if __name__ == "__main__":
    main()
