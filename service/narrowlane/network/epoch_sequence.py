"""Every driver takes the network's epochs through these steps, in this order.

1. The stations model their observations with the predicted orbits, and report the residuals.
2. `estimate_clocks` makes the satellite clocks from the residuals. They go back to the stations.
   The network adjustment follows, and corrects the orbits of half an hour later.
3. `complete_next` adds the biases of the previous epochs, and the regional atmosphere of this one.
   The result goes to the rovers.
4. The stations run their float filters with the clocks, and report the ambiguities.
5. `estimate_fcbs` makes the FCBs from the ambiguities, for the epochs that follow. The stations'
   zenith delays come with them.

Nothing flows back from the biases to the clocks, so steps 1 and 2 may run any number of epochs
ahead. The corrections are the same however far they do, given the same orbits.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from narrowlane.gnss.corrections import Corrections, Fcbs
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.reports import AmbiguityReport, ResidualReport
from narrowlane.gnss.time import GpsTime
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.atmosphere.node import AtmosphereNode
from narrowlane.network.node import BiasNode


class ClockEstimator(Protocol):
    """A clock estimator gives the satellite clocks of one epoch after another."""

    def step(self, predicted: Ephemeris, reports: Sequence[ResidualReport]) -> Corrections | None:
        """Give the clocks for residuals that were modelled with `predicted`, if there are any."""


class NetworkEpoch(NamedTuple):
    """A network epoch holds the corrections for one time, and names the stations behind them."""

    time: GpsTime
    stations: tuple[str, ...]
    corrections: Corrections | None


@dataclass
class EpochSequence:
    """The sequence takes each epoch through the network's estimators, and keeps them in order."""

    clock_estimator: ClockEstimator
    bias_node: BiasNode
    counter_offset: int = 0
    """This is added to every discontinuity counter, to set one run's datums apart from others."""
    awaiting_biases: deque[NetworkEpoch] = field(default_factory=deque)
    """These epochs have their clocks, and have not gone to the rovers yet."""
    awaiting_ambiguities: NetworkEpoch | None = None
    """This epoch has gone to the rovers, and has not given its FCBs yet."""
    atmosphere: AtmosphereNode | None = None
    adjustment: NetworkAdjustment | None = None

    def estimate_clocks(
        self, time: GpsTime, predicted: Ephemeris | None, residuals: Sequence[ResidualReport]
    ) -> NetworkEpoch:
        """Give the clocks for the stations. An epoch without predicted orbits gets none."""
        clocks = self.clock_estimator.step(predicted, residuals) if predicted else None
        if clocks:
            clocks = replace(clocks, discontinuity=clocks.discontinuity + self.counter_offset)
        if predicted and clocks and self.adjustment:
            self.adjustment.step(predicted, clocks, residuals)
        epoch = NetworkEpoch(time, tuple(sorted(report.station for report in residuals)), clocks)
        self.awaiting_biases.append(epoch)
        if self.atmosphere:
            self.atmosphere.queue(time, residuals)
        return epoch

    def can_complete(self) -> bool:
        """Tell whether an epoch has its clocks, and all earlier ones have given their FCBs."""
        return bool(self.awaiting_biases) and self.awaiting_ambiguities is None

    def complete_next(self) -> NetworkEpoch:
        """Give the rovers' corrections for the oldest epoch that has only its clocks."""
        if not self.can_complete():
            raise RuntimeError("an epoch is completed after its clocks and the previous FCBs")
        epoch = self.awaiting_ambiguities = self.awaiting_biases.popleft()
        corrections = epoch.corrections and self.bias_node.complete(epoch.corrections)
        atmosphere = self.atmosphere.step(epoch.time, corrections) if self.atmosphere else None
        if corrections and atmosphere:
            corrections = replace(corrections, atmosphere=atmosphere)
        if corrections and self.adjustment:
            corrections = replace(corrections, range_quality=self.adjustment.quality_at(epoch.time))
        return epoch._replace(corrections=corrections)

    def estimate_fcbs(self, ambiguities: Sequence[AmbiguityReport]) -> Fcbs | None:
        """Take the ambiguities of the epoch just completed, and give new FCBs if they are due."""
        if (epoch := self.awaiting_ambiguities) is None:
            raise RuntimeError("an epoch gives its FCBs after it has been completed")
        self.awaiting_ambiguities = None
        if self.atmosphere:
            self.atmosphere.take_wet_delays(ambiguities)
        if adjustment := self.adjustment:
            ambiguities = [adjustment.with_narrow_lanes(epoch.time, each) for each in ambiguities]
        return self.bias_node.step(epoch.time, ambiguities)
