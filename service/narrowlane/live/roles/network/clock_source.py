"""The network role gets its orbits and clocks from its own estimator, or from an SSR stream."""

from collections.abc import Sequence
from typing import Protocol

from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.reports import ResidualReport
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import GpsTime
from narrowlane.live.checkpoints.record_codec import copy_of
from narrowlane.live.process import Process
from narrowlane.live.roles.network.orbits_from_files import FileOrbits
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.epoch_sequence import ClockEstimator
from narrowlane.network.node import ClockNode, NetworkSettings
from narrowlane.network.orbit_blending import OrbitBlender


class OrbitSource(Protocol):
    """An orbit source gives the orbits with which the stations model their observations."""

    run: int
    """This number goes out with the orbits, and comes back with the residuals that rest on them."""

    def poll(self) -> None:
        """Take in whatever has arrived, without waiting."""

    def publish_for(self, time: GpsTime) -> OrbitInterpolator | None:
        """Give this epoch's orbits. They go to the stations once in each orbit interval."""


class ClockSource(ClockEstimator, Protocol):
    """A clock source gives the satellite clocks, and holds the orbits that belong to them."""

    @property
    def orbits(self) -> OrbitSource:
        """Give the source of the orbits."""

    def new_adjustment(self) -> NetworkAdjustment | None:
        """Start a network adjustment on these orbits, if they are the network's own."""

    def is_ready(self, time: GpsTime) -> bool:
        """Tell whether to step this epoch now, rather than wait for more input."""

    def renew(self, products: Products) -> None:
        """Go on with new products, and lose no state."""

    def save(self) -> StateRecord:
        """Give the state record."""

    def load(self, record: StateRecord) -> None:
        """Take up a saved state before the first epoch. A damaged record changes nothing."""


def clock_source_for(
    process: Process, products: Products, settings: NetworkSettings, notices: Notices, run: int
) -> ClockSource:
    """Start the source that the configuration chooses."""
    if process.config.ssr:
        from narrowlane.live.roles.network.clocks_from_ssr import SsrClocks

        return SsrClocks(process, products, settings, notices, run)
    return EstimatedClocks(process, products, settings, notices, run)


class EstimatedClocks:
    """This source estimates the clocks from the stations' residuals, on its own orbits."""

    def __init__(
        self,
        process: Process,
        products: Products,
        settings: NetworkSettings,
        notices: Notices,
        run: int,
    ) -> None:
        self._products, self._settings, self._notices = products, settings, notices
        self._node = ClockNode(products.biases, settings, notices)
        self.orbits = FileOrbits(process, products.orbits, run)
        self.orbits.take_ephemerides_from(products)

    def new_adjustment(self) -> NetworkAdjustment | None:
        """Start an adjustment, unless the settings forbid it."""
        if not self._settings.adjustment:
            return None
        return NetworkAdjustment(lambda: self.orbits.blender, self._settings.cadence)

    def is_ready(self, time: GpsTime) -> bool:
        """Say yes, since the estimator needs nothing but the residuals."""
        return True

    def step(self, predicted: Ephemeris, reports: Sequence[ResidualReport]) -> Corrections | None:
        """Estimate this epoch's clocks."""
        return self._node.step(self.orbits.blender.broadcast.locate(predicted, reports), reports)

    def renew(self, products: Products) -> None:
        """Go on with the code biases and satellite antennas of the new products."""
        self._products = products
        self.orbits.blender.broadcast.antennas = products.antennas
        self._node = self._node_from(copy_of(self._node.save()))

    def save(self) -> StateRecord:
        """Give the state record of the clock estimator and the orbits."""
        return StateRecord(
            "estimated clocks",
            clock_node=self._node.save(),
            orbit_blender=self.orbits.blender.save(),
            run=self.orbits.run,
        )

    def load(self, record: StateRecord) -> None:
        """Take up what `save` gave. A damaged record changes nothing."""
        record.expect("estimated clocks")
        node, run = self._node_from(record["clock_node"]), int(record["run"])
        blender = OrbitBlender(self.orbits.blender.systems)
        blender.broadcast = self.orbits.blender.broadcast
        blender.load(record["orbit_blender"])
        self._node, self.orbits.blender, self.orbits.run = node, blender, run

    def _node_from(self, record: StateRecord) -> ClockNode:
        node = ClockNode(self._products.biases, self._settings, self._notices)
        node.load(record)
        return node
