"""A reference station gives residuals for the network's clocks, then ambiguities for its FCBs."""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.estimation.statistics import or_else
from narrowlane.gnss.cadence import Cadence, is_due
from narrowlane.gnss.corrections import (
    Corrections,
)
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.products import Coordinate, Products
from narrowlane.gnss.reports import AmbiguityReport, ResidualReport, SignalResiduals
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import (
    BAND_COUNT,
    IONOSPHERE_FACTOR,
    IS_FDMA,
    as_second,
    gfif_residual,
    ionosphere_free,
)
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import NETWORK_SYSTEMS
from narrowlane.gnss.time import FOREVER, GpsTime
from narrowlane.models.satellite.biases import BiasSchedule
from narrowlane.models.satellite.states import SatelliteStates
from narrowlane.receiver.bands import BandChoice
from narrowlane.receiver.cycle_slips import CycleSlipDetector
from narrowlane.receiver.observed_minus_computed import ObservedMinusComputed
from narrowlane.receiver.ppp.filter import PppFilter
from narrowlane.receiver.ppp.states import Motion
from narrowlane.receiver.ppp.stochastic import STATION_NOISE, NoiseModel, NoiseSettings
from narrowlane.receiver.prefit import apply_corrections
from narrowlane.receiver.preprocessor import Preprocessor
from narrowlane.reference.ambiguity_report import ambiguity_report
from narrowlane.reference.band_pairs import StationPairs, second_bands, with_own_biases
from narrowlane.reference.civil_codes import civil_codes
from narrowlane.reference.markers import marker_at

_BANDS = np.arange(BAND_COUNT)
_ARCS_PER_PAIR = 10007
"""This sets the arc numbers of one pair of bands apart from those of another."""


@dataclass(frozen=True)
class ReferenceSettings:
    """These settings are the same for all reference stations of a network."""

    systems: str = NETWORK_SYSTEMS
    mask_deg: float = 5.0
    cadence: Cadence = field(default_factory=Cadence)
    noise: NoiseSettings = STATION_NOISE


class ReferenceStation:
    """This processes a receiver at known coordinates, which it does not test.

    For each epoch, call `observe`, send `report` to the network, and call `solve` with its clocks.
    """

    def __init__(
        self,
        name: str,
        coordinate: Coordinate,
        products: Products,
        settings: ReferenceSettings,
        notices: Notices,
    ) -> None:
        self.name, self.coordinate, self.settings = name, coordinate, settings
        self.preprocessor = Preprocessor(
            CycleSlipDetector(BandChoice(settings.systems)), products, notices
        )
        self.filter = PppFilter(Motion.KNOWN, NoiseModel(settings.noise))
        self.last_solved: GpsTime = -FOREVER
        self._biases, self._pairs = BiasSchedule(products.biases), StationPairs()

    def skip(self, epoch: Epoch) -> None:
        """Detect cycle slips in an epoch that the network does not use."""
        self.preprocessor.track(epoch)

    def observe(self, epoch: Epoch, satellite_states: SatelliteStates) -> ObservedMinusComputed:
        """Model the satellites that have the station's pair of bands, with the predicted clocks."""
        tracks = self.preprocessor.track(epoch)
        marker_m = marker_at(self.coordinate, epoch.time)
        residuals = self.preprocessor.subtract_model(
            tracks, satellite_states, marker_m, self.settings.mask_deg
        )[0]
        return take_rows(residuals, self._pairs.usable(residuals))

    def report(self, residuals: ObservedMinusComputed, epoch: Epoch) -> ResidualReport:
        """Form the combinations from which the network estimates its clocks and IFCBs."""
        systems = system_index(residuals.satellites)
        all_offsets_m = self._biases.tracking_offsets(residuals.time)
        offsets_m = all_offsets_m[residuals.satellites[:, None], _BANDS, residuals.code_tracking]
        second_band = second_bands(residuals)
        pair_arcs = as_second(residuals.arcs, second_band)[:, :2].sum(axis=1, keepdims=True)
        pair_arcs += _ARCS_PER_PAIR * (second_band[:, None] - 1)
        gfif_m = gfif_residual(residuals.phase_m, IONOSPHERE_FACTOR[systems])
        return ResidualReport(
            self.name,
            residuals.time,
            residuals.satellites,
            residuals.family,
            residuals.orbit_kind,
            residuals.elevation_rad,
            residuals.troposphere_mapping,
            code_m=ionosphere_free(
                residuals.code_m - or_else(offsets_m, 0.0), systems, second_band
            ),
            phase_m=ionosphere_free(residuals.phase_m, systems, second_band),
            inter_frequency_m=np.where(second_band[:, None] == 1, gfif_m, np.nan),
            second_band=second_band,
            civil_codes=civil_codes(epoch, residuals, all_offsets_m),
            arcs=pair_arcs + residuals.arcs * (_BANDS >= 2),
            signals=self._signals(_fixable(residuals)),
        )

    def _signals(self, residuals: ObservedMinusComputed) -> SignalResiduals:
        second_band = second_bands(residuals)
        return SignalResiduals(
            marker_at(self.coordinate, residuals.time),
            np.zeros(3),
            residuals.satellites,
            residuals.family,
            residuals.elevation_rad,
            residuals.troposphere_mapping[:, 0],
            residuals.clock_m,
            as_second(residuals.code_m, second_band)[:, :2],
            as_second(residuals.code_tracking, second_band)[:, :2],
            np.where(residuals.half_cycle, np.nan, residuals.phase_m),
            residuals.phase_tracking,
            residuals.arcs + _ARCS_PER_PAIR * (second_band[:, None] - 1),
            second_band=second_band,
        )

    def solve(
        self, residuals: ObservedMinusComputed, clocks: Corrections
    ) -> AmbiguityReport | None:
        """Run the float filter when it is due, and report the ambiguities when they are."""
        cadence, previous = self.settings.cadence, self.last_solved
        residuals = _fixable(residuals)
        prefit = apply_corrections(residuals, with_own_biases(clocks, residuals))
        if prefit.satellites.size == 0 or not is_due(prefit.time, previous, cadence.filters):
            return None
        solution, self.last_solved = (
            self.filter.step(prefit, marker_at(self.coordinate, prefit.time)),
            prefit.time,
        )
        due = is_due(prefit.time, previous, cadence.biases)
        return ambiguity_report(self.name, solution) if due else None

    def save(self) -> StateRecord:
        """Give the state record of the station's preprocessor and filter."""
        return StateRecord(
            "reference station",
            preprocessor=self.preprocessor.save(),
            filter=self.filter.save(),
            last_solved=self.last_solved,
            pairs=self._pairs.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Put what `save` recorded into a station that has just been constructed."""
        record.expect("reference station")
        self.preprocessor.load(record["preprocessor"])
        self.filter.load(record["filter"])
        self.last_solved = record["last_solved"]
        if pairs := record.get("pairs"):
            self._pairs.load(pairs)


def _fixable(residuals: ObservedMinusComputed) -> ObservedMinusComputed:
    """Leave out GLONASS, which gives clocks alone: FCBs and the atmosphere rest on integers."""
    return take_rows(residuals, ~IS_FDMA[residuals.family])
