"""The epoch sequence keeps the estimators in order, however a driver schedules its steps."""

import pytest

from narrowlane.gnss.errors import Notices
from narrowlane.gnss.time import MINUTE
from narrowlane.live.bus.codec import encode
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.atmosphere.node import AtmosphereNode
from narrowlane.network.epoch_sequence import EpochSequence
from narrowlane.network.node import BiasNode, ClockNode, NetworkSettings
from narrowlane.simulate import Scenario, Simulation
from narrowlane.simulate.chain import SimulatedNetwork


def new_sequence(code_biases=()):
    settings, notices = NetworkSettings(), Notices()
    atmosphere = AtmosphereNode(settings.cadence, notices)
    clocks = ClockNode(code_biases, settings, notices)
    return EpochSequence(clocks, BiasNode(), atmosphere=atmosphere)


def recording(node, calls, method="step"):
    step = getattr(node, method)
    setattr(node, method, lambda *given: calls.append(given) or step(*given))


def test_clocks_that_run_far_ahead_change_no_correction():
    simulation = Simulation(Scenario(duration=15 * MINUTE, stations=4, systems="G"))
    network, residuals, ambiguities = SimulatedNetwork(simulation), [], []
    recording(network.clock_node, residuals)
    recording(network._sequence, ambiguities, "estimate_fcbs")
    streams = {name: simulation.epochs(name) for name in simulation.stations}
    in_step = [
        network.step(time, {name: next(each) for name, each in streams.items()})
        for time in simulation.scenario.times
    ]
    assert network.bias_node.fcbs.satellites.size > 4 and in_step[-1].range_quality

    sequence = new_sequence(network.products.biases)
    sequence.adjustment = NetworkAdjustment(lambda: network.blender, NetworkSettings().cadence)
    for predicted, reports in residuals:
        sequence.estimate_clocks(predicted.time, predicted, reports)
    for expected, (reports,) in zip(in_step, ambiguities, strict=True):
        assert encode(sequence.complete_next().corrections) == encode(expected)
        sequence.estimate_fcbs(reports)


def test_steps_out_of_order_are_refused():
    sequence = new_sequence()
    with pytest.raises(RuntimeError, match="after its clocks"):
        sequence.complete_next()
    for time in (0, MINUTE):
        assert sequence.estimate_clocks(time, None, []).corrections is None
    with pytest.raises(RuntimeError, match="after it has been completed"):
        sequence.estimate_fcbs([])
    assert sequence.complete_next().time == 0
    with pytest.raises(RuntimeError, match="the previous FCBs"):
        sequence.complete_next()
    sequence.estimate_fcbs([])
    assert sequence.complete_next().time == MINUTE
