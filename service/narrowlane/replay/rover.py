"""Run a rover over one receiver's observation files."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

from narrowlane.formats.detect import LOGS, detect
from narrowlane.formats.outputs.atmosphere_file import AtmosphereFiles, atmosphere_paths
from narrowlane.formats.outputs.correction_files import AGENCY
from narrowlane.formats.outputs.detail_files import DetailFiles
from narrowlane.formats.outputs.ifcb_table import IfcbTable, read_ifcb
from narrowlane.formats.outputs.position_files import open_positions
from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.header import antenna_name
from narrowlane.formats.rinex.observations import read_header
from narrowlane.formats.rtcm.capture import read_capture_products
from narrowlane.geodesy.output_frame import OutputFrame
from narrowlane.gnss.cadence import TAG_TOLERANCE
from narrowlane.gnss.choices import Treatment
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.observations import Epoch, Triple
from narrowlane.gnss.products import AttitudeTable, Products
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.solution import Details, Solution, Status
from narrowlane.gnss.systems import expected_systems
from narrowlane.gnss.time import FOREVER, SECOND, Duration, GpsTime, to_iso
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.receiver.diagnosis import Diagnosis
from narrowlane.replay.corrections import corrections_from
from narrowlane.replay.epochs import epochs_in_order
from narrowlane.rover.occupations import SurveyRover
from narrowlane.rover.regional import OLDEST_ATMOSPHERE_S
from narrowlane.rover.rover import RoverSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Window:
    """A window is the time from `start` to just before `end`."""

    start: GpsTime | None = None
    end: GpsTime | None = None
    restart_every: Duration | None = None

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(f"the end, {to_iso(self.end)}, is not after the start")

    def runs(self, epochs: Iterable[Epoch]) -> Iterator[tuple[int, Epoch]]:
        """Give the epochs inside the window, each with the number of restarts before it."""
        origin = self.start
        for epoch in epochs:
            origin = epoch.time if origin is None else origin
            if epoch.time >= (FOREVER if self.end is None else self.end):
                return
            if epoch.time >= origin:
                yield (epoch.time - origin) // (self.restart_every or FOREVER), epoch


@dataclass(frozen=True)
class GivenAntenna:
    """This is what the user says of the antenna, in place of what the files say."""

    name: str | None = None
    eccentricity_enu_m: Triple | None = None

    def __post_init__(self) -> None:
        if self.name is not None and not 0 < len(antenna_name(self.name)) <= 20:
            raise InputError("--antenna: an IGS name has up to 20 columns, the radome last")
        if not all(abs(part_m) <= 100 for part_m in self.eccentricity_enu_m or ()):
            raise InputError("--eccentricity: give east, north and up in metres, up to 100")

    def applied(self, epoch: Epoch) -> Epoch:
        """Give the epoch with this antenna."""
        site = replace(
            epoch.site,
            antenna=antenna_name(self.name) if self.name else epoch.site.antenna,
            eccentricity_enu_m=self.eccentricity_enu_m or epoch.site.eccentricity_enu_m,
        )
        return replace(epoch, site=site)


def run_rover(
    observations: Sequence[Path],
    product_paths: Sequence[Path],
    settings: RoverSettings,
    window: Window,
    out: Path,
    details: Path | None = None,
    antenna: GivenAntenna | None = None,
    frame: OutputFrame | None = None,
) -> Counter[Status]:
    """Write the positions, and count their statuses. Without a first one, `out` is untouched."""
    statuses = Counter[Status]()
    with open_positions(out) as file:
        for solution in solve_files(
            observations, product_paths, settings, window, details, antenna
        ):
            file.add(frame.applied(solution) if frame else solution)
            statuses[solution.status] += 1
    return statuses


def solve_files(
    observations: Sequence[Path],
    product_paths: Sequence[Path],
    settings: RoverSettings,
    window: Window,
    details: Path | None = None,
    antenna: GivenAntenna | None = None,
) -> Iterator[Solution]:
    """Read the products, and give the solutions for one receiver's files."""
    if not observations:
        raise InputError("there are no observation files")
    captures = [path for path in observations if detect(path) in LOGS]
    for path in observations:
        if path not in captures:
            read_header(path)  # Its faults are told before the products take time to load.
    products, ifcb = read_products(product_paths), None
    for path in captures if products.ssr else ():
        products.ephemerides.extend(read_capture_products(path).ephemerides)
    settings = _without_unserved(settings, products)
    epochs = epochs_in_order(observations, window.start, _middle(products), settings.bands.systems)
    if (
        settings.fixing
        and products.orbits
        and Treatment.IGNORED in settings.model.ifcb
        and not (ifcb := read_ifcb(product_paths))
    ):
        log.warning(
            "there is no ifcb.csv among the products, so any IFCB stays in the phase biases"
        )
    on_details = DetailFiles(details).add if details else None
    return solve(
        map(antenna.applied, epochs) if antenna else epochs,
        products,
        settings,
        window,
        ifcb,
        on_details,
        _atmosphere(product_paths, products) if settings.atmosphere else None,
    )


def _atmosphere(paths: Sequence[Path], products: Products) -> AtmosphereFiles | None:
    """Open the regional atmosphere, which holds only with the clocks that it was made with."""
    if not (found := atmosphere_paths(paths)):
        return None
    if {table.agency for table in products.clocks} != {AGENCY}:
        log.warning(f"{found[0]}: not used, since it goes with its own network's clock file alone")
        return None
    return AtmosphereFiles(found, int(OLDEST_ATMOSPHERE_S * SECOND))


def _without_unserved(settings: RoverSettings, products: Products) -> RoverSettings:
    """Spare reading the systems that the orbit files lack, unless a warning should name them."""
    if not products.orbits:
        return settings
    wanted = {
        system_letter(each) for table in products.orbits for each in table.satellites.tolist()
    }
    wanted.update(expected_systems(settings.bands.systems))
    systems = "".join(letter for letter in settings.bands.systems if letter in wanted)
    return replace(settings, bands=replace(settings.bands, systems=systems))


def _middle(products: Products) -> GpsTime | None:
    times = [int(time) for table in products.orbits for time in table.times]
    times = times or [each.orbit_time for each in products.ephemerides]
    return median_low(times) if times else None


def solve(
    epochs: Iterable[Epoch],
    products: Products,
    settings: RoverSettings,
    window: Window,
    ifcb: IfcbTable | None = None,
    on_details: Callable[[Details], None] | None = None,
    atmosphere: AtmosphereFiles | None = None,
) -> Iterator[Solution]:
    """Give a solution for each epoch that has one. Raise InputError if none has."""
    notices, settings = Notices(), replace(settings, tdcp=settings.tdcp and not on_details)
    source = corrections_from(products, ifcb, notices, settings.bands.systems)
    satellite_model = SatelliteStateModel(products.antennas, notices, _attitudes(products))
    rover, current_run = SurveyRover(products, settings, notices, satellite_model), 0
    diagnosis = Diagnosis(settings.bands, satellite_model)
    uncovered, solved = _EpochCount(), _EpochCount()
    unsolved = defaultdict[str, _EpochCount](_EpochCount)
    position_m = None
    for run, epoch in window.runs(epochs):
        if run != current_run:
            rover, current_run = SurveyRover(products, settings, notices, satellite_model), run
        corrections = source.at(epoch.time)
        if corrections and atmosphere:
            nearby = atmosphere.at(epoch.time + TAG_TOLERANCE, position_m)
            corrections = replace(corrections, atmosphere=nearby)
        is_mistimed = corrections is not None and diagnosis.has_wrong_time(epoch, corrections)
        solution = rover.step(epoch, None if is_mistimed else corrections)
        for message in notices.take():
            log.warning(message)
        if corrections and not solution:
            unsolved[diagnosis.cause(epoch, corrections)].add(epoch.time)
        else:
            (solved if solution else uncovered).add(epoch.time)
        if on_details and (details := rover.details()):
            on_details(details)
        if solution:
            position_m = solution.position_m
            yield solution

    problems = [
        f"there is no position at {count}: {cause}"
        for cause, count in sorted(unsolved.items(), key=lambda item: -item[1].count)
    ]
    problems += [f"the products miss {uncovered}: {source.coverage()}"] if uncovered.count else []
    if not solved.count:
        raise InputError("; ".join(problems) or "there are no observations in the chosen time")
    for problem in problems:
        log.warning(problem)


def _attitudes(products: Products) -> list[AttitudeTable]:
    """Clocks absorb the wind-up of the yaw that they were made with, so the rover needs that."""
    are_ours = any(table.agency == AGENCY for table in products.clocks)
    if products.attitudes and (are_ours or not products.orbits):
        log.warning(
            f"{products.attitudes[0].source}: not used, since SSR streams and Narrowlane's own "
            "clocks go with the yaw laws"
        )
        return []
    return products.attitudes


@dataclass
class _EpochCount:
    count: int = 0
    first: GpsTime = FOREVER
    last: GpsTime = -FOREVER

    def add(self, time: GpsTime) -> None:
        self.count, self.first, self.last = self.count + 1, min(self.first, time), time

    def __str__(self) -> str:
        if self.count == 1:
            return f"the epoch {to_iso(self.first)}"
        return f"{self.count} epochs from {to_iso(self.first)} to {to_iso(self.last)}"
