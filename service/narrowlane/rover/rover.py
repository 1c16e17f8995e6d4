"""A rover: observations and corrections in, a position out."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.atmosphere import RegionalAtmosphere
from narrowlane.gnss.cadence import is_due
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.frames import local_sigmas
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.products import Products
from narrowlane.gnss.solution import Details, Solution, Status
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import expected_systems
from narrowlane.gnss.time import FOREVER, SECOND
from narrowlane.models.propagation.kriging import LocalAtmosphere
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.models.terms import Terms
from narrowlane.receiver.bands import BandChoice
from narrowlane.receiver.coverage import ProductCoverage
from narrowlane.receiver.cycle_slips import CycleSlipDetector, Tracks
from narrowlane.receiver.observed_minus_computed import with_clocks
from narrowlane.receiver.ppp.combinations import ObservationModel
from narrowlane.receiver.ppp.diagnostics import describe
from narrowlane.receiver.ppp.filter import FloatSolution, PppFilter
from narrowlane.receiver.ppp.pseudo_observations import with_regional_biases
from narrowlane.receiver.ppp.slip_repair import SlipRepair, SlipRepairSettings
from narrowlane.receiver.ppp.states import Motion
from narrowlane.receiver.ppp.stochastic import NoiseModel, NoiseSettings
from narrowlane.receiver.prefit import PrefitResiduals, apply_corrections
from narrowlane.receiver.preprocessor import Preprocessor
from narrowlane.receiver.spp import single_point_position
from narrowlane.rover.ambiguity_resolution import AmbiguityResolver
from narrowlane.rover.fit_monitor import FitMonitor
from narrowlane.rover.protection import protection_levels, unconfirmed_levels, widened_levels
from narrowlane.rover.regional import NEAR_M, atmosphere_at, conditioned, regional_resolution
from narrowlane.rover.resolution_settings import ResolutionSettings
from narrowlane.rover.tdcp import TdcpReference, tdcp_reference_at, tdcp_update

_SLOW = 49 * SECOND // 10
_FIX_ATTEMPTS = 5 * SECOND
"""How often a rover that is not fixed runs its filter, however fast its epochs come."""
_REGIONAL_FIX_ATTEMPTS = SECOND
"""Near a station a single epoch may fix, so there it runs this often."""


@dataclass(frozen=True)
class RoverSettings:
    """These settings choose a rover's signals, model and methods."""

    motion: Motion = Motion.KINEMATIC
    bands: BandChoice = field(default_factory=BandChoice)
    model: ObservationModel = field(default_factory=ObservationModel)
    mask_deg: float = 7.0
    gps_calibrations: bool = False
    oldest_fixing_s: float = 60.0
    """With older corrections the rover stays float."""
    oldest_corrections_s: float = 300.0
    """With older ones it has no orbits, and gives no position."""
    tdcp: bool = True
    """Whether epochs under 5 s apart mostly get a TDCP update instead of the filter's."""
    noise: NoiseSettings = field(default_factory=NoiseSettings)
    repair: SlipRepairSettings | None = field(default_factory=SlipRepairSettings)
    fixing: ResolutionSettings | None = field(default_factory=ResolutionSettings)
    atmosphere: bool = True
    """Whether the regional atmosphere is used where the corrections have one."""


class _Position(NamedTuple):
    """These are the fields of a `Solution` that the filter or the TDCP update gives."""

    status: Status
    position_m: Floats
    sigma_enu_m: Floats
    protection_m: tuple[float, float]
    satellites: Ints
    fixed_satellites: Ints = np.empty(0, np.int64)
    ratio: float = 0.0
    is_regional: bool = False
    station: tuple[str, float] | None = None
    """This is the nearest station's name and distance."""

    def save(self) -> StateRecord:
        return StateRecord(
            "position",
            status=self.status,
            position_m=self.position_m,
            sigma_enu_m=self.sigma_enu_m,
            protection_m=self.protection_m,
            satellites=self.satellites,
            fixed_satellites=self.fixed_satellites,
            ratio=self.ratio,
            is_regional=self.is_regional,
            station=self.station,
        )

    @classmethod
    def from_record(cls, record: StateRecord) -> "_Position":
        record.expect("position")
        return cls(**record.values)._replace(status=Status(record["status"]))


class Rover:
    """A rover positions one receiver, epoch by epoch, with a network's corrections."""

    def __init__(
        self,
        products: Products,
        settings: RoverSettings,
        notices: Notices,
        satellite_model: SatelliteStateModel | None = None,
    ) -> None:
        """`products` supplies antennas, ocean loading and Earth rotation.

        Rovers that share a `satellite_model` model each epoch's satellites only once.
        """
        self.settings = settings
        self.preprocessor = Preprocessor(
            CycleSlipDetector(settings.bands), products, notices, settings.gps_calibrations
        )
        repair = (
            SlipRepair(settings.repair)
            if settings.repair and not settings.model.combination_count
            else None
        )
        self.filter = PppFilter(settings.motion, NoiseModel(settings.noise), settings.model, repair)
        self.resolver = AmbiguityResolver(settings.fixing) if settings.fixing else None
        self.regional_resolver = AmbiguityResolver(settings.fixing) if settings.fixing else None
        self._monitor, self._notices = FitMonitor(), notices
        self._local: LocalAtmosphere | None = None
        self.position_m: Floats | None = None
        self._satellite_model = satellite_model or SatelliteStateModel(products.antennas, notices)
        self._coverage = ProductCoverage(
            notices, self.resolver is not None, expected_systems(settings.bands.systems)
        )
        self._tdcp_reference: tuple[TdcpReference, _Position] | None = None
        self._time, self._is_fast = -FOREVER, False
        self.float_solution: FloatSolution | None = None
        """This is the latest step's, if that step ran the filter."""
        self._terms: Terms | None = None

    def details(self) -> Details | None:
        """Describe the latest step's float solution, if that step ran the filter."""
        if self.float_solution is None or self._terms is None:
            return None
        above = self._terms.elevation_rad >= math.radians(self.settings.mask_deg)
        return describe(self.float_solution, self._terms, above.nonzero()[0])

    def step(self, epoch: Epoch, corrections: Corrections | None) -> Solution | None:
        """Give the epoch's position, or None if there can be none.

        The rover needs every epoch, also those without corrections, so that it sees every slip.
        """
        tracks, self.float_solution = self.preprocessor.track(epoch), None
        self._time, self._is_fast = epoch.time, epoch.time - self._time < _SLOW
        age_s = (epoch.time - corrections.time) / SECOND if corrections else np.inf
        if corrections is None or abs(age_s) > self.settings.oldest_corrections_s:
            return None
        satellite_states = self._satellite_model.at(corrections.ephemeris, epoch.time)
        if checking := self._coverage.is_due(epoch.time):
            self._coverage.note_satellites(tracks, satellite_states)
        tracks = with_clocks(tracks, satellite_states)[0]
        rough = single_point_position(tracks, satellite_states, self.position_m)
        if rough is None:
            return None
        if self.position_m is None or self.settings.motion == Motion.KINEMATIC:
            self.position_m = rough.position_m

        marker_m, mask_deg = self.position_m, self.settings.mask_deg
        residuals, self._terms = self.preprocessor.subtract_model(
            tracks, satellite_states, marker_m, mask_deg, corrections.antenna_in_wide_lane
        )
        prefit = apply_corrections(residuals, corrections)
        found = self._tdcp_update(prefit, marker_m) or self._filter(
            prefit, marker_m, corrections.atmosphere
        )
        if checking and self.float_solution:
            offered = self.float_solution.prefit
            if self._local and found and found.is_regional:
                offered = with_regional_biases(offered, self._local)
            self._coverage.note_biases(offered, self.float_solution.combinations.used)
        if found is None:
            sigmas_m = local_sigmas(rough.position_m, rough.covariance_m2)
            levels_m = protection_levels(Status.SINGLE, sigmas_m)
            found = _Position(Status.SINGLE, rough.position_m, sigmas_m, levels_m, rough.satellites)
        return self._solution(epoch, corrections, tracks, found)

    def save(self) -> StateRecord:
        """Give the state record of the rover. Its notices are given anew after a restart."""
        reference = self._tdcp_reference
        return StateRecord(
            "rover",
            preprocessor=self.preprocessor.save(),
            filter=self.filter.save(),
            resolver=self.resolver.save() if self.resolver else None,
            regional_resolver=self.regional_resolver.save() if self.regional_resolver else None,
            monitor=self._monitor.save(),
            position_m=self.position_m,
            tdcp=[each.save() for each in reference] if reference else None,
            time=self._time,
        )

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded."""
        record.expect("rover")
        self.preprocessor.load(record["preprocessor"])
        self.filter.load(record["filter"])
        if self.resolver and record["resolver"]:
            self.resolver.load(record["resolver"])
        if self.regional_resolver and record.get("regional_resolver"):
            self.regional_resolver.load(record["regional_resolver"])
        if monitor := record.get("monitor"):
            self._monitor = FitMonitor.from_record(monitor)
        self.position_m, self._time = record["position_m"], record["time"]
        if record["tdcp"]:
            phases, position = record["tdcp"]
            self._tdcp_reference = (
                TdcpReference.from_record(phases),
                _Position.from_record(position),
            )

    def _tdcp_update(self, prefit: PrefitResiduals, marker_m: Floats) -> _Position | None:
        """Move the last solution to this epoch, or give None if it is time for the filter."""
        if self._tdcp_reference is None or self.filter.commits(prefit.time):
            return None
        (reference, found), lag, resolver = self._tdcp_reference, self.filter.lag, self.resolver
        is_near = found.station is not None and found.station[1] <= NEAR_M
        if found.status != Status.FIXED and is_due(
            prefit.time - lag,
            reference.time - lag,
            _REGIONAL_FIX_ATTEMPTS if is_near else _FIX_ATTEMPTS,
        ):
            return None
        if abs(prefit.age_s) > self.settings.oldest_fixing_s:
            return None
        if (moved := tdcp_update(reference, prefit, marker_m, self.filter.noise)) is None:
            return None
        if self.settings.motion == Motion.STATIC:
            return found._replace(satellites=moved.satellites)
        sigmas_m = np.hypot(found.sigma_enu_m, local_sigmas(moved.position_m, moved.covariance_m2))
        if resolver and found.status == Status.FIXED and not resolver.settings.is_precise(sigmas_m):
            return None
        self.position_m = moved.position_m
        levels_m = widened_levels(found.protection_m, found.sigma_enu_m, sigmas_m)
        return found._replace(
            position_m=self.position_m,
            sigma_enu_m=sigmas_m,
            protection_m=levels_m,
            satellites=moved.satellites,
        )

    def _filter(
        self, prefit: PrefitResiduals, marker_m: Floats, atmosphere: RegionalAtmosphere | None
    ) -> _Position | None:
        self._tdcp_reference = None
        if prefit.satellites.size < 4:
            return None
        self.float_solution = float_solution = self.filter.step(prefit, marker_m)
        self.position_m = float_solution.position_m
        has_phases = np.count_nonzero(float_solution.phase_used.any(axis=1)) >= 4
        found = self._resolve(float_solution, self.resolver) if has_phases else None
        self._local = local = self._local_atmosphere(atmosphere, float_solution)
        if found and local:
            found = _better(self._resolve_regional(float_solution, local), found, local)
        if self.filter.time == prefit.time:
            is_regional = found and found.is_regional and found.status == Status.FIXED
            resolver = self.regional_resolver if is_regional else self.resolver
            self._monitor.step(float_solution, self.filter, resolver, self._notices)
        if found is None:
            return None
        if self.settings.tdcp and self._is_fast:
            self._tdcp_reference = (
                tdcp_reference_at(float_solution, marker_m, found.position_m),
                found,
            )
        return found

    def _local_atmosphere(
        self, atmosphere: RegionalAtmosphere | None, float_solution: FloatSolution
    ) -> LocalAtmosphere | None:
        settings = self.settings
        if atmosphere is None or not settings.atmosphere or settings.model.combination_count:
            return None
        return atmosphere_at(float_solution, atmosphere)

    def _resolve_regional(self, float_solution: FloatSolution, local: LocalAtmosphere) -> _Position:
        """Fix with the regional atmosphere, and allow for the error of the stations' positions."""
        if self.regional_resolver and self.settings.fixing:
            self.regional_resolver.settings = regional_resolution(self.settings.fixing, local)
        aided = conditioned(float_solution, local, self.settings.noise.outlier_test)
        found = self._resolve(aided, self.regional_resolver)._replace(is_regional=True)
        sigmas_m, fixing = (
            np.hypot(found.sigma_enu_m, local.position_sigma_enu_m),
            self.settings.fixing,
        )
        is_too_vague = fixing is not None and not fixing.is_precise(local.position_sigma_enu_m)
        self._notices.state(
            f"the position of station {local.station} is not known to centimetres, so positions "
            "that rest on it share its error and stay float; the network needs its coordinates",
            is_too_vague,
        )
        if found.status == Status.FIXED and fixing and not fixing.is_precise(sigmas_m):
            found = found._replace(status=Status.FLOAT)
        levels_m = widened_levels(found.protection_m, found.sigma_enu_m, sigmas_m)
        return found._replace(sigma_enu_m=sigmas_m, protection_m=levels_m)

    def _resolve(
        self, float_solution: FloatSolution, resolver: AmbiguityResolver | None
    ) -> _Position:
        prefit, fix = float_solution.prefit, None
        if resolver and abs(prefit.age_s) <= self.settings.oldest_fixing_s:
            fix = resolver.step(float_solution)
        float_m, factor = float_solution.position_m, self._monitor.sigma_factor(float_solution)
        if fix and fix.is_confirmed:
            levels_m = protection_levels(fix.status, factor * fix.sigma_enu_m)
        else:
            sigmas_m = local_sigmas(float_m, float_solution.covariance_m2)
            if fix is None:
                levels_m = protection_levels(Status.FLOAT, factor * sigmas_m)
                return _Position(Status.FLOAT, float_m, sigmas_m, levels_m, prefit.satellites)
            levels_m = unconfirmed_levels(fix.position_m, float_m, factor * sigmas_m)
        place = fix.position_m, fix.sigma_enu_m, levels_m
        return _Position(fix.status, *place, prefit.satellites, fix.satellites, fix.ratio)

    def _solution(
        self, epoch: Epoch, corrections: Corrections, tracks: Tracks, found: _Position
    ) -> Solution:
        assert self._terms
        rows = tracks.satellites.searchsorted(found.satellites)
        return Solution(
            epoch.time,
            *found[:3],
            *found[4:7],
            (epoch.time - corrections.time) / SECOND,
            found.protection_m,
            corrections.ephemeris.frame,
            self._terms.azimuth_rad.take(rows),
            self._terms.elevation_rad.take(rows),
            is_regional=found.is_regional,
            nearest_station=found.station[0] if found.station else "",
            station_distance_m=found.station[1] if found.station else None,
        )


def _better(regional: _Position, plain: _Position, local: LocalAtmosphere) -> _Position:
    """Choose the position that alone is fixed, or else the regional one if a station is near.

    Far off, two fixed positions are ranked by their protection levels, and others by their sigmas.
    """
    if (regional.status == Status.FIXED) != (plain.status == Status.FIXED):
        is_plain = plain.status == Status.FIXED
    elif local.distance_m <= NEAR_M:
        is_plain = False
    elif plain.status == Status.FIXED:
        is_plain = plain.protection_m < regional.protection_m
    else:
        is_plain = math.hypot(*plain.sigma_enu_m) < math.hypot(*regional.sigma_enu_m)
    return (plain if is_plain else regional)._replace(station=(local.station, local.distance_m))
