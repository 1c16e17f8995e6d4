"""The preprocessing that rovers and reference stations share: slip detection and modelling."""

from dataclasses import dataclass, field

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.products import Products
from narrowlane.gnss.state_record import StateRecord, site_from, site_record
from narrowlane.gnss.systems import GLONASS
from narrowlane.models.receiver import ReceiverModel
from narrowlane.models.satellite.states import SatelliteStates
from narrowlane.models.terms import Terms
from narrowlane.receiver.cycle_slips import CycleSlipDetector, Tracks
from narrowlane.receiver.glonass_channels import ChannelCompleter
from narrowlane.receiver.observed_minus_computed import ObservedMinusComputed, subtract_model
from narrowlane.receiver.signal_coverage import SignalCoverage


@dataclass
class Preprocessor:
    """The preprocessor turns one receiver's epochs into observed minus computed ranges."""

    slip_detector: CycleSlipDetector
    products: Products
    notices: Notices
    gps_calibrations: bool = False
    site: Site = field(default_factory=Site)
    _model: ReceiverModel | None = None
    _coverage: SignalCoverage = field(default_factory=SignalCoverage)

    def __post_init__(self) -> None:
        self._channels = ChannelCompleter(self.products.ephemerides, self.notices)

    def track(self, epoch: Epoch) -> Tracks:
        """Detect an epoch's slips. Another antenna has other offsets, so it starts new arcs."""
        if epoch.site != self.site:
            if epoch.site.antenna != self.site.antenna:
                self.slip_detector.break_arcs()
            self.site = epoch.site
            if self._model:
                self._model.site = epoch.site
        if GLONASS.letter in self.slip_detector.bands.systems:
            epoch = self._channels.completed(epoch)
        tracks = self.slip_detector.step(epoch)
        self._coverage.note(epoch, tracks.satellites, self.slip_detector.bands, self.notices)
        return tracks

    def subtract_model(
        self,
        tracks: Tracks,
        satellite_states: SatelliteStates,
        marker_m: Floats,
        mask_deg: float,
        antenna_in_wide_lane: bool = True,
    ) -> tuple[ObservedMinusComputed, Terms]:
        """Take off every modelled term, for the tide-free, Earth-fixed marker at `marker_m`."""
        model = self._model
        if model is None or antenna_in_wide_lane != model.antenna_in_wide_lane:
            model = self._model = self._new_model(antenna_in_wide_lane)
        return subtract_model(tracks, satellite_states, model, marker_m, mask_deg)

    def save(self) -> StateRecord:
        """Give the state record of the arcs, the site and the phase wind-up."""
        model = self._model
        return StateRecord(
            "preprocessor",
            slip_detector=self.slip_detector.save(),
            site=site_record(self.site),
            wind_up_cycles=model.wind_up_cycles if model else None,
            antenna_in_wide_lane=model.antenna_in_wide_lane if model else True,
        )

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded, and model with the present products."""
        record.expect("preprocessor")
        self.slip_detector.load(record["slip_detector"])
        self.site, self._model = site_from(record["site"]), None
        if record["wind_up_cycles"] is not None:
            self._model = self._new_model(record["antenna_in_wide_lane"])
            record.fill(wind_up_cycles=self._model.wind_up_cycles)

    def _new_model(self, antenna_in_wide_lane: bool) -> ReceiverModel:
        return ReceiverModel(
            self.site,
            self.products,
            self.notices,
            antenna_in_wide_lane=antenna_in_wide_lane,
            gps_calibrations=self.gps_calibrations,
        )
