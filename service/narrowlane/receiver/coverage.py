"""Tells the user what a receiver observes but the products do not serve."""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.gnss.arrays import Bools, Ints
from narrowlane.gnss.cadence import is_due
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COUNT, IS_FDMA
from narrowlane.gnss.systems import (
    BANDS,
    SYSTEM_LIMIT,
    SYSTEM_NAMES,
    SYSTEMS,
)
from narrowlane.gnss.time import FOREVER, SECOND, GpsTime
from narrowlane.models.satellite.states import SatelliteStates
from narrowlane.receiver.cycle_slips import Tracks
from narrowlane.receiver.prefit import PrefitResiduals

_INTERVAL = 150 * SECOND
_SYSTEMS = np.arange(SYSTEM_LIMIT)


@dataclass
class ProductCoverage:
    """This gives a notice for each observed system or band that the products do not serve."""

    notices: Notices
    fixing: bool
    expected: str = SYSTEMS
    """Only these systems are missed if they have no orbits and clocks."""
    _reported: Bools = field(
        default_factory=lambda: np.zeros((2, _SYSTEMS.size, BAND_COUNT), np.bool_)
    )
    _checked: GpsTime = -FOREVER

    def is_due(self, time: GpsTime) -> bool:
        """Tell whether to check now. Most epochs are like the one before, so few are checked."""
        due = is_due(time, self._checked, _INTERVAL)
        self._checked = time
        return due

    def note_satellites(self, tracks: Tracks, satellite_states: SatelliteStates) -> None:
        """Give a notice for each observed system that has no orbits and clocks."""
        served = _any_by_system(satellite_states.satellites, np.isfinite(satellite_states.clock_m))
        observed = _any_by_system(tracks.satellites, np.ones(tracks.satellites.size, np.bool_))
        for system in np.flatnonzero(observed):
            name = SYSTEM_NAMES[SYSTEMS[system]]
            lack = "no orbits and clocks, or no satellite in the ANTEX file"
            message = f"{name} is observed, but unused while it has {lack}"
            self.notices.state(message, not served[system] and SYSTEMS[system] in self.expected)

    def note_biases(self, prefit: PrefitResiduals, used: Bools) -> None:
        """Give a notice for each used band that has no phase bias or no code bias."""
        tracked = np.isfinite(prefit.phase_m) & (used | (used.cumsum(axis=1) == 0))
        phase_served = np.isfinite(prefit.phase_bias_m) | (not self.fixing)
        phase_served[IS_FDMA[prefit.family]] = True
        biased = np.stack([phase_served, ~prefit.code_bias_borrowed]) & tracked
        lacking = _any_by_system(prefit.satellites, tracked) & ~_any_by_system(
            prefit.satellites, biased
        )
        for kind, system, band in np.argwhere(lacking != self._reported):
            letter = SYSTEMS[system]
            effect = (
                "phase bias, and stays float until it gets one",
                "bias for its code, which gets less weight",
            )[kind]
            message = f"{SYSTEM_NAMES[letter]} {BANDS[letter][band].name} has no {effect}"
            self.notices.state(message, lacking[kind, system, band])
        self._reported = lacking


def _any_by_system(satellites: Ints, flags: Bools) -> Bools:
    found: Bools = (_SYSTEMS[:, None] == system_index(satellites)) @ flags
    return found
