"""The network first estimates clocks for the stations, and then biases for the rovers.

    stations' residuals   -> ClockNode.step -> clocks (corrections whose phase bias is the IFCB)
    stations' ambiguities -> BiasNode.step  -> FCBs
    clocks                -> BiasNode.complete -> corrections for rovers

Nothing flows back from the second half to the first, so it may lag.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from narrowlane.estimation.statistics import or_else
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.cadence import Cadence, is_due
from narrowlane.gnss.choices import IfcbMethod
from narrowlane.gnss.corrections import (
    BANDS_FROM_LANES,
    NARROW_LANE,
    Corrections,
    FcbResiduals,
    Fcbs,
    combine,
)
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import BiasTable
from narrowlane.gnss.reports import AmbiguityReport, ResidualReport
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import find_rows, satellite_name, system_index
from narrowlane.gnss.signals import (
    BAND_COUNT,
    FREQUENCY_HZ,
    HAS_IFCB,
    IFCB_BAND,
    IONOSPHERE_FACTOR,
    IS_REFERENCE_TRACKING,
    WAVELENGTH_M,
)
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import FAMILIES, GPS, SATELLITE_LIMIT
from narrowlane.gnss.time import FOREVER, MINUTE, GpsTime
from narrowlane.models.satellite.biases import BiasSchedule, reference_biases
from narrowlane.network.arcs import Arcs, StationNumbering
from narrowlane.network.civil_biases import CivilBiasEstimator
from narrowlane.network.clocks.densification import ClockDensifier, ClockSolution
from narrowlane.network.clocks.receiver_screening import ReceiverScreening
from narrowlane.network.clocks.settings import ClockSettings
from narrowlane.network.clocks.steady_prediction import SteadyPrediction
from narrowlane.network.code_biases import CodeBiasEstimator
from narrowlane.network.exclusions import SatelliteExclusions
from narrowlane.network.fcb import FcbEstimator, FcbSettings
from narrowlane.network.ifcb import IfcbEstimator, causal_estimator
from narrowlane.network.satellite_fde import ExclusionTimer

_C1C = GPS.bands[0].trackings.index("C")
_OLDEST_FCB = 15 * MINUTE
_CONVERGED_CYCLES, _OUTLIER_CYCLES = 0.08, 0.25
"""A narrow lane whose sigma is below the first is an outlier if its residual exceeds the second. At
0.18, ordinary errors of predicted orbits would count, and delay the first fix by a minute."""
_INCONSISTENT_SIGMA_CYCLES, _INCONSISTENT_DURATION = 0.5, 20 * MINUTE
"""A narrow lane about which the stations disagree is published with this sigma, for this long."""


@dataclass(frozen=True)
class NetworkSettings:
    """These settings choose the network's methods and intervals."""

    cadence: Cadence = field(default_factory=Cadence)
    clocks: ClockSettings = field(default_factory=ClockSettings)
    fcb: FcbSettings = field(default_factory=FcbSettings)
    ifcb: IfcbMethod = IfcbMethod.QU
    adjustment: bool = True
    """Whether a wide network corrects its orbits, and makes its narrow lanes from fixed arcs."""


class ClockNode:
    """The clock node estimates satellite clocks and the IFCB from the stations' residuals."""

    def __init__(
        self,
        code_biases: Sequence[BiasTable],
        settings: NetworkSettings,
        notices: Notices,
        ifcb: IfcbEstimator | None = None,
    ) -> None:
        """Start without a state.

        `code_biases` relate trackings within a band, such as C1C to C1W. `ifcb` is for an estimator
        that has read the epochs in advance.
        """
        self.numbering, self.ifcb = StationNumbering(), ifcb or causal_estimator(settings.ifcb)
        self._unknown_ifcb_m = 0.0 if settings.ifcb == IfcbMethod.NONE else np.nan
        self.clocks, self.exclusions = (
            ClockDensifier(settings.clocks, settings.cadence),
            SatelliteExclusions(),
        )
        self._code_biases, self._notices = BiasSchedule(code_biases), notices
        self._last_ifcb_m, self._prediction = np.zeros(SATELLITE_LIMIT), SteadyPrediction()
        self._screening = ReceiverScreening()
        self._civil_biases = CivilBiasEstimator(settings.cadence.biases)

    def step(self, predicted: Ephemeris, reports: Sequence[ResidualReport]) -> Corrections | None:
        """Give the corrections for the stations, or None if no station reports a satellite.

        Epochs must come in order. `predicted` is what the stations modelled this epoch with.
        """
        if not any(report.satellites.size for report in reports):
            return None
        arcs = self.numbering.arcs(predicted.time, reports)
        given_m = self._code_biases.tracking_offsets(predicted.time)
        arcs, offsets_m = self._civil_biases.step(arcs, reports, given_m)
        ifcb_m = self._ifcb_m(arcs)
        predicted = replace(predicted, clock_rate_m_s=self._prediction.step(predicted))
        clocks = self._estimate_clocks(arcs, ifcb_m)
        withdrawn = self.exclusions.step(predicted, arcs, clocks, self._notices)
        clocks.clock_m[list(withdrawn)] = np.nan
        clock_m = predicted.clock_m + clocks.clock_m[predicted.satellites]
        ephemeris = take_rows(replace(predicted, clock_m=clock_m), np.isfinite(clock_m))
        satellites = ephemeris.satellites

        phase_bias_m = np.zeros((SATELLITE_LIMIT, BAND_COUNT))
        with_ifcb = arcs.satellites[HAS_IFCB[arcs.family, IFCB_BAND]]
        phase_bias_m[with_ifcb, IFCB_BAND] = or_else(ifcb_m[with_ifcb], self._unknown_ifcb_m)
        band_bias_m = _split_offsets(clocks.code_offset_m[satellites], system_index(satellites))
        if np.isnan(given_m[satellites[system_index(satellites) == GPS.index], 0, _C1C]).any():
            self._notices.add(
                "some GPS satellites have no bias of C1C against C1W, which blurs their wide "
                "lanes unless the stations show it; add a P1-C1 DCB or Bias-SINEX file to the "
                "products"
            )
        return Corrections(
            ephemeris,
            band_bias_m[..., None] + offsets_m[satellites],
            phase_bias_m[satellites],
            ifcb_m[satellites],
            np.zeros((satellites.size, BAND_COUNT)),
            clocks.discontinuity[satellites],
            withdrawn={satellite_name(each): withdrawn[each] for each in sorted(withdrawn)},
        )

    def save(self) -> StateRecord:
        """Give the state record of this node."""
        return StateRecord(
            "clock node",
            numbering=self.numbering.save(),
            clocks=self.clocks.save(),
            ifcb=self.ifcb.save(),
            exclusions=self.exclusions.save(),
            last_ifcb_m=self._last_ifcb_m,
            civil_biases=self._civil_biases.save(),
            prediction=self._prediction.save(),
            screening=self._screening.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("clock node")
        self.numbering.load(record["numbering"])
        self.clocks.load(record["clocks"])
        self.ifcb.load(record["ifcb"])
        self.exclusions.load(record["exclusions"])
        if record.get("last_ifcb_m") is not None:
            record.fill(last_ifcb_m=self._last_ifcb_m)
        if civil_biases := record.get("civil_biases"):
            self._civil_biases.load(civil_biases)
        if prediction := record.get("prediction"):
            self._prediction.load(prediction)
        if screening := record.get("screening"):
            self._screening.load(screening)

    def _estimate_clocks(self, arcs: Arcs, ifcb_m: Floats) -> ClockSolution:
        """Give the clocks less the predicted ones. Their jumps and the IFCB are kept out."""
        jumps_m = self._prediction.jumps_m
        phase_m = arcs.phase_m - arcs.ifcb_share * or_else(ifcb_m, 0.0)[arcs.satellites]
        in_arcs_m = jumps_m[arcs.satellites]
        steady = replace(arcs, code_m=arcs.code_m - in_arcs_m, phase_m=phase_m - in_arcs_m)
        clocks = self.clocks.step(self._without_slipping(steady))
        return replace(clocks, clock_m=clocks.clock_m - jumps_m)

    def _without_slipping(self, arcs: Arcs) -> Arcs:
        slipping = self._screening.slipping(arcs)
        if not slipping.any() or slipping.all():
            return arcs
        names = {number: name for name, number in self.numbering.numbers.items()}
        for receiver in np.unique(arcs.receivers[slipping]).tolist():
            station, family = divmod(receiver, len(FAMILIES))
            self._notices.add(
                f"station {names[station]}: its {FAMILIES[family].name} phases slip all the time "
                "without a flag, and stay out of the clocks while they do; check its receiver"
            )
        return take_rows(arcs, ~slipping)

    def _ifcb_m(self, arcs: Arcs) -> Floats:
        """Give the IFCB by satellite id, or NaN.

        Where only stations without the clock pair track a satellite, its IFCB stays as it was, and
        the clock follows their pair.
        """
        observed_m = self.ifcb.step(arcs)
        self._last_ifcb_m = or_else(observed_m, self._last_ifcb_m)
        known = np.isfinite(observed_m)
        known[arcs.satellites[arcs.ifcb_share != 0]] = True
        return np.where(known, self._last_ifcb_m + self.clocks.filter.ifcb_m, np.nan)


def _split_offsets(offsets_m: Floats, systems: Ints) -> Floats:
    """Give code biases by band whose ionosphere-free combinations are the pairs' offsets.

    The narrow lane of the first pair's biases is zero. With any other split, the wide-lane FCBs
    would drift while the offset converges.
    """
    band, factors = np.isfinite(offsets_m).argmax(axis=1), IONOSPHERE_FACTOR[systems]
    share = 1 - FREQUENCY_HZ[systems, band] / FREQUENCY_HZ[systems, 0]
    first_m = share * offsets_m[np.arange(band.size), band]
    biases_m: Floats = factors * first_m[:, None] - (factors - 1) * offsets_m
    biases_m[:, 0] = first_m
    return biases_m


@dataclass
class BiasNode:
    """The bias node estimates FCBs and further bands' code biases from the float ambiguities."""

    settings: NetworkSettings = field(default_factory=NetworkSettings)
    numbering: StationNumbering = field(default_factory=StationNumbering)
    fcb: FcbEstimator = field(init=False)
    code: CodeBiasEstimator = field(default_factory=CodeBiasEstimator)
    fcbs: Fcbs | None = None
    residuals: FcbResiduals | None = None
    """These are the residuals of `fcbs`."""
    code_bias_m: Floats = field(
        default_factory=lambda: np.full((SATELLITE_LIMIT, BAND_COUNT), np.nan)
    )
    narrow_lane_fde: ExclusionTimer = field(
        default_factory=lambda: ExclusionTimer(_INCONSISTENT_DURATION, 2)
    )

    def __post_init__(self) -> None:
        self.fcb = FcbEstimator(self.settings.fcb)

    def step(self, time: GpsTime, reports: Sequence[AmbiguityReport]) -> Fcbs | None:
        """Estimate new FCBs from one epoch's reports, or give None if none are due."""
        previous = self.fcbs.time if self.fcbs else -FOREVER
        if not reports or not is_due(time, previous, self.settings.cadence.biases):
            return None
        floats = self.numbering.ambiguities(time, reports)
        floats = self.code.on_published_biases(floats, self.code_bias_m)
        self.fcbs, self.code_bias_m = self.fcb.step(floats), self.code.step(floats)
        converged = floats.sigma_cycles[:, NARROW_LANE] <= _CONVERGED_CYCLES
        test_ratios = self.fcb.residual_cycles[:, NARROW_LANE] / _OUTLIER_CYCLES
        self.narrow_lane_fde.step(np.where(converged, test_ratios, np.nan), floats)
        names = {number: name for name, number in self.numbering.numbers.items()}
        stations = tuple(names[number] for number in floats.stations.tolist())
        self.residuals = FcbResiduals(
            time,
            stations,
            floats.satellites,
            self.fcb.residual_cycles,
            second_band=self.fcb.pairs.second_band[floats.family],
        )
        return self.fcbs

    def complete(self, clocks: Corrections) -> Corrections:
        """Add the newest biases that belong to each satellite's present clock datum."""
        satellites, systems = clocks.satellites, system_index(clocks.satellites)
        cycles, sigmas = np.full((2, satellites.size, BAND_COUNT), np.nan)
        second_band = np.ones(satellites.size, np.int64)
        if self.fcbs and clocks.time - self.fcbs.time <= _OLDEST_FCB:
            rows, known = find_rows(self.fcbs.satellites, satellites)
            known[known] = self.fcbs.discontinuity[rows[known]] == clocks.discontinuity[known]
            cycles[known] = self.fcbs.cycles[rows[known]]
            sigmas[known] = self.fcbs.sigma_cycles[rows[known]]
            second_band[known] = self.fcbs.second_band[rows[known]]
        sigma_floor_cycles = _INCONSISTENT_SIGMA_CYCLES * self.narrow_lane_fde.excluded[satellites]
        sigmas[:, NARROW_LANE] = np.maximum(sigmas[:, NARROW_LANE], sigma_floor_cycles)
        of_pairs_m = reference_biases(clocks.code_bias_m, systems)
        by_band_m = self.code.merge(satellites, of_pairs_m, self.code_bias_m)
        code_bias_m = np.where(IS_REFERENCE_TRACKING[systems], by_band_m[..., None], np.nan)
        code_bias_m[:, :2] = clocks.code_bias_m[:, :2]
        # The FCBs of the lanes become those of the bands by the inverse of equation 10 of Wang et
        # al. (2020). Equations 9 and 10 of Qu et al. (2021) do that for their own narrow lane.
        bands = combine(BANDS_FROM_LANES, cycles)
        other = np.flatnonzero(second_band != 1)
        bands[other, second_band[other]], sigmas[other, second_band[other]] = bands[other, 1], 0.0
        bands[other, 1] = np.nan
        return replace(
            clocks,
            code_bias_m=code_bias_m,
            phase_bias_m=clocks.phase_bias_m + bands * WAVELENGTH_M[systems],
            lane_sigma_cycles=sigmas,
        )

    def save(self) -> StateRecord:
        """Give the state record of this node."""
        return StateRecord(
            "bias node",
            numbering=self.numbering.save(),
            fcb_estimator=self.fcb.save(),
            code_estimator=self.code.save(),
            fcbs=self.fcbs and _fcbs_record(self.fcbs),
            residuals=self.residuals and _residuals_record(self.residuals),
            code_bias_m=self.code_bias_m,
            narrow_lane_fde=self.narrow_lane_fde.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("bias node")
        self.numbering.load(record["numbering"])
        self.fcb.load(record["fcb_estimator"])
        self.code.load(record["code_estimator"])
        self.fcbs = record["fcbs"] and _fcbs_from(record["fcbs"])
        self.residuals = record["residuals"] and _residuals_from(record["residuals"])
        record.fill(code_bias_m=self.code_bias_m)
        self.narrow_lane_fde.load(record["narrow_lane_fde"])


def _fcbs_record(fcbs: Fcbs) -> StateRecord:
    return StateRecord(
        "fcbs",
        time=fcbs.time,
        satellites=fcbs.satellites,
        cycles=fcbs.cycles,
        sigma_cycles=fcbs.sigma_cycles,
        stations=fcbs.stations,
        discontinuity=fcbs.discontinuity,
        second_band=fcbs.second_band,
    )


def _fcbs_from(record: StateRecord) -> Fcbs:
    record.expect("fcbs")
    return Fcbs(**record.values)


def _residuals_record(residuals: FcbResiduals) -> StateRecord:
    return StateRecord(
        "fcb residuals",
        time=residuals.time,
        stations=residuals.stations,
        satellites=residuals.satellites,
        cycles=residuals.cycles,
        second_band=residuals.second_band,
    )


def _residuals_from(record: StateRecord) -> FcbResiduals:
    record.expect("fcb residuals")
    return FcbResiduals(**record.values)
