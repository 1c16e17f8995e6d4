"""Run a simulation's reference stations and the network together in one process."""

from collections.abc import Mapping

from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.time import GpsTime
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.atmosphere.node import AtmosphereNode
from narrowlane.network.epoch_sequence import EpochSequence
from narrowlane.network.node import BiasNode, ClockNode, NetworkSettings
from narrowlane.network.orbit_blending import PUBLICATION_DELAY, OrbitBlender
from narrowlane.reference.monitored_station import MonitoredStation
from narrowlane.reference.station import ReferenceSettings
from narrowlane.simulate import ultra_rapid
from narrowlane.simulate.simulation import Simulation


class SimulatedNetwork:
    """This network runs the service's estimators and station monitoring on simulated data."""

    def __init__(self, simulation: Simulation, settings: NetworkSettings | None = None) -> None:
        settings, self.simulation = settings or NetworkSettings(), simulation
        self.notices, self.products = Notices(), simulation.tables()
        self.clock_node = ClockNode(self.products.biases, settings, self.notices)
        self.bias_node, self.blender = BiasNode(settings), OrbitBlender()
        self.stations = {
            name: MonitoredStation(name, place, self.products, ReferenceSettings(), self.notices)
            for name, place in self.products.coordinates.items()
        }
        self.atmosphere_node = AtmosphereNode(settings.cadence, self.notices)
        self._sequence = EpochSequence(
            self.clock_node, self.bias_node, atmosphere=self.atmosphere_node
        )
        if settings.adjustment:
            self._sequence.adjustment = NetworkAdjustment(lambda: self.blender, settings.cadence)
        self._satellite_model = SatelliteStateModel(self.products.antennas, self.notices)
        self._issues = list(ultra_rapid.issues(simulation.scenario))

    def predicted(self, time: GpsTime) -> Ephemeris:
        """Give the predicted orbits. Each orbit file is made only when it becomes available."""
        scenario, space = self.simulation.scenario, self.simulation.space
        while self._issues and self._issues[0] + PUBLICATION_DELAY <= time:
            self.blender.offer(ultra_rapid.orbit_table(scenario, space, self._issues.pop(0)))
        if (orbits := self.blender.step(time)) is None:
            raise InputError("the scenario has no orbits for this time")
        return OrbitInterpolator(orbits).at(time)

    def step(self, time: GpsTime, epochs: Mapping[str, Epoch]) -> Corrections | None:
        """Process these stations' epochs, and give the corrections for the rovers."""
        predicted, stations = self.predicted(time), [self.stations[name] for name in epochs]
        states = self._satellite_model.at(predicted, time)
        residuals = [
            report for each in stations if (report := each.observe(epochs[each.name], time, states))
        ]
        clocks = self._sequence.estimate_clocks(time, predicted, residuals).corrections
        corrections = self._sequence.complete_next().corrections
        self.share_monitor_reports()
        ambiguities = [solved for each in stations if (solved := each.solve(time, clocks))]
        self._sequence.estimate_fcbs(ambiguities)
        return corrections

    def share_monitor_reports(self) -> None:
        """Tell every station what all have found, so that a faulty one is set aside."""
        reports = [station.monitor_report() for station in self.stations.values()]
        for station in self.stations.values():
            station.apply_peer_reports(reports)
