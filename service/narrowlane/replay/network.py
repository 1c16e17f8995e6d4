"""Run the network over observation files, five minutes at a time.

While this process estimates one interval's clocks, the workers model the next interval and run
the stations' filters on the previous one. Every estimator still sees its epochs in order.
Only the IFCB over whole days looks ahead, in a pass of its own before all that.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from narrowlane.formats.outputs.correction_files import CorrectionFiles
from narrowlane.gnss.antenna_models import model_of
from narrowlane.gnss.choices import Atmosphere, IfcbMethod
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.products import OrbitTable, Products
from narrowlane.gnss.reports import AmbiguityReport
from narrowlane.gnss.systems import SYSTEM_NAMES
from narrowlane.gnss.time import FOREVER, GpsTime, to_iso
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.arcs import Arcs, StationNumbering
from narrowlane.network.atmosphere.node import AtmosphereNode
from narrowlane.network.epoch_sequence import EpochSequence
from narrowlane.network.ifcb.li import WholeDays
from narrowlane.network.node import BiasNode, ClockNode, NetworkSettings
from narrowlane.network.orbit_blending import OrbitBlender, nominal_availability
from narrowlane.reference.fault_isolation import MonitorReport, excluded_stations
from narrowlane.reference.station import ReferenceSettings
from narrowlane.replay.product_consistency import check_network_dates
from narrowlane.replay.stations import IntervalResiduals, StationFiles, StationGroup
from narrowlane.replay.workers import Workers

log = logging.getLogger(__name__)

Item = TypeVar("Item")
_MOST_WORKERS = 8


@dataclass(frozen=True)
class _Interval:
    """An interval holds the epochs between two orbit nodes, once they have their clocks."""

    orbits: OrbitTable | None
    times: list[GpsTime]
    ambiguities: list[Future[list[tuple[GpsTime, AmbiguityReport]]]]


def run_network(
    files: Sequence[StationFiles],
    products: Products,
    folder: Path,
    stations: ReferenceSettings,
    network: NetworkSettings,
    on_progress: Callable[[GpsTime], None] = lambda time: None,
    atmosphere: Atmosphere = Atmosphere.REGIONAL,
) -> list[Path]:
    """Write the corrections into `folder`, and name the files."""
    if not (products.orbits or products.ephemerides):
        raise InputError("there are no orbits among the products; add SP3 or navigation files")
    notices, count = Notices(), min(os.cpu_count() or 1, _MOST_WORKERS)
    with CorrectionFiles(folder, model_of(products.antennas)) as out, ExitStack() as stack:
        ifcb, dates_checked = None, False
        if network.ifcb == IfcbMethod.LI_DAY:
            with Workers(files, products, stations, count) as workers:
                ifcb = WholeDays(_first_pass(workers, products, stations.systems, on_progress))
        clock_node = ClockNode(products.biases, network, notices, ifcb)
        sequence = EpochSequence(clock_node, BiasNode(network))
        blender = _blender(products, stations.systems)
        if network.adjustment:
            sequence.adjustment = NetworkAdjustment(lambda: blender, network.cadence)
        if atmosphere == Atmosphere.REGIONAL:
            sequence.atmosphere = AtmosphereNode(network.cadence, notices)
        workers = stack.enter_context(Workers(files, products, stations, count))
        for interval in _one_behind(
            _clock_intervals(workers, products, blender, sequence, notices)
        ):
            if interval.times and not dates_checked:
                check_network_dates(products, interval.times[0])
                dates_checked = True
            _write_interval(interval, sequence, out, on_progress)
            for message in notices.take():
                log.warning(message)
        if out.is_empty:
            raise InputError(f"no clocks could be estimated: {_availability(products)}")
        return out.save()


def _write_interval(
    interval: _Interval,
    sequence: EpochSequence,
    out: CorrectionFiles,
    on_progress: Callable[[GpsTime], None],
) -> None:
    """Complete the interval's epochs with the stations' ambiguities, and write them."""
    ambiguities = _by_time(entry for future in interval.ambiguities for entry in future.result())
    if interval.orbits:
        out.add_orbits(interval.orbits)
    for time in interval.times:
        corrections = sequence.complete_next().corrections
        fcbs = sequence.estimate_fcbs(ambiguities[time])
        if corrections:
            out.add(corrections)
            if fcbs:
                out.add_fcbs(fcbs)
            if residuals := sequence.bias_node.residuals:
                out.add_fcb_residuals(residuals)
            on_progress(time)


def _first_pass(
    workers: Workers, products: Products, systems: str, on_progress: Callable[[GpsTime], None]
) -> Iterator[Arcs]:
    """Give the stations' residuals alone. The second pass gives the notices."""
    numbering = StationNumbering()
    for _, observed in _residual_intervals(
        workers, products, _blender(products, systems), Notices()
    ):
        workers.call(StationGroup.solve, {})  # Without clocks, this only frees the interval.
        reports = _by_time(entry for part in observed for entry in part.reports)
        for time in sorted(reports):
            yield numbering.arcs(time, reports[time])
            on_progress(time)


def _clock_intervals(
    workers: Workers,
    products: Products,
    blender: OrbitBlender,
    sequence: EpochSequence,
    notices: Notices,
) -> Iterator[_Interval]:
    """Estimate each interval's clocks, and start the stations' filters on them."""
    requested: list[Future[list[MonitorReport]]] = []
    for orbits, observed in _residual_intervals(workers, products, blender, notices):
        # This interval was modelled before the stations had tested the previous one.
        peer_reports = [each for future in requested for each in future.result()]
        excluded = excluded_stations(peer_reports)
        reports = _by_time(
            entry for part in observed for entry in part.reports if entry[1].station not in excluded
        )
        interpolator, epochs = OrbitInterpolator(orbits) if orbits else None, []
        for time, own in sorted(reports.items()):
            predicted = (
                blender.broadcast.locate(interpolator.at(time), own) if interpolator else None
            )
            epochs.append(sequence.estimate_clocks(time, predicted, own))
        clocks = {epoch.time: epoch.corrections for epoch in epochs if epoch.corrections}
        ambiguities = workers.call(StationGroup.solve, clocks, peer_reports)
        requested = workers.call(StationGroup.monitor_reports)
        yield _Interval(orbits, [epoch.time for epoch in epochs], ambiguities)


def _blender(products: Products, systems: str) -> OrbitBlender:
    blender = OrbitBlender(systems)
    for table in products.orbits:
        blender.offer(table)
    blender.broadcast.antennas = products.antennas
    blender.broadcast.offer(products.ephemerides)
    return blender


def _residual_intervals(
    workers: Workers, products: Products, blender: OrbitBlender, notices: Notices
) -> Iterator[tuple[OrbitTable | None, list[IntervalResiduals]]]:
    """Give each interval's orbits and residuals, once the workers have begun the next."""
    time = min(future.result() for future in workers.call(StationGroup.next_time))
    previous = None
    while time < FOREVER:
        orbits = blender.step(time)
        if orbits is None:
            notices.add(f"some epochs have no orbits, and were skipped: {_availability(products)}")
        elif orbits.broadcast and products.orbits:
            names = " and ".join(SYSTEM_NAMES[each] for each in orbits.broadcast[0].use.systems)
            notices.add(f"broadcast ephemerides serve for {names} where the orbit files do not")
        futures = workers.call(StationGroup.observe, orbits, blender.next_change(time))
        if previous:
            yield previous
        observed = [future.result() for future in futures]
        for message in (message for part in observed for message in part.notices):
            notices.add(message)
        previous, time = (orbits, observed), min(part.next_time for part in observed)
    if previous:
        yield previous


def _one_behind(items: Iterable[Item]) -> Iterator[Item]:
    """Give each item only once its successor has been made."""
    held: list[Item] = []
    for item in items:
        yield from held
        held = [item]
    yield from held


def _by_time(entries: Iterable[tuple[GpsTime, Item]]) -> dict[GpsTime, list[Item]]:
    grouped = defaultdict(list)
    for time, item in entries:
        grouped[time].append(item)
    return grouped


def _availability(products: Products) -> str:
    if not (orbits := products.orbits):
        first = min(each.available for each in products.ephemerides)
        last = max(each.validity[1] for each in products.ephemerides)
        return f"the broadcast ephemerides serve from {to_iso(first)} to {to_iso(last)}"
    first = min(max(int(table.times[0]), nominal_availability(table)) for table in orbits)
    last = max(int(table.times[-1]) for table in orbits)
    return f"the orbit files are available from {to_iso(first)} and end at {to_iso(last)}"
