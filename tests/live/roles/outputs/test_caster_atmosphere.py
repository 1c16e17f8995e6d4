"""The caster on a worldwide network of three systems and 400 stations, with made-up values."""

import socket
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from atmosphere_parts import made_up_grid, place_m
from live.caster_parts import asking, casting
from live.live_parts import config_for, eventually, free_port
from narrowlane.formats.outputs.nmea import gga
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.signals import FREQUENCY_HZ, IS_REFERENCE_TRACKING
from narrowlane.gnss.time import HOUR, SECOND, to_iso
from narrowlane.live.bus.topics import CORRECTIONS, EpochCorrections
from narrowlane.replay.corrections import FileCorrections
from narrowlane.simulate import Scenario, Simulation
from narrowlane.ssr.receiver import SsrReceiver
from narrowlane.transport.ntrip_protocol import write_request

ROVER_M = place_m(3.1, 4.2)
MOUNTPOINTS = [{"name": "SSRA"}, {"name": "SSRA_CENTRED", "centre_deg": [10, 11]}]


def elevations_deg(corrections, position_m):
    sights_m = corrections.ephemeris.orbit_m[:, 0] - position_m
    lengths_m2 = np.linalg.norm(sights_m, axis=1) * np.linalg.norm(position_m)
    return np.degrees(np.arcsin(sights_m @ position_m / lengths_m2))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A minute of corrections at 5 s, and one epoch before it."""
    simulation = Simulation(Scenario(duration=HOUR, stations=1))
    table = replace(next(simulation.orbit_tables()), first_predicted=None)
    source, start = FileCorrections(Products(orbits=[table])), simulation.scenario.start
    first = source.at(start)
    systems, random = first.satellites // 100, np.random.default_rng(1)
    grid = made_up_grid(start, first.satellites[elevations_deg(first, ROVER_M) > 7], 20)
    biases = {
        "code_bias_m": np.where(IS_REFERENCE_TRACKING[systems], 1.0, np.nan),
        "phase_bias_m": random.normal(0, 1, (systems.size, 5)) + 0 * FREQUENCY_HZ[systems],
    }
    return SimpleNamespace(
        antex=simulation.write_tables(tmp_path_factory.mktemp("tables"))[0],
        products=Products(antennas=simulation.space.antennas),
        epochs=[
            replace(source.at(time), **biases, atmosphere=replace(grid, time=time))
            for time in range(start, start + 65 * SECOND, 5 * SECOND)
        ],
    )


@contextmanager
def serving(redis_url, world, first, **keys):
    caster = {"port": 0, "fit_missing": True, "mountpoints": MOUNTPOINTS} | keys
    with casting(config_for(redis_url, products=[world.antex], caster=caster)) as process:
        publish(process, [first])
        yield process


def publish(process, epochs):
    for each in epochs:
        process.bus.publish(CORRECTIONS, EpochCorrections(each.time, (), each))
    eventually(lambda: process.health.last_epoch == to_iso(epochs[-1].time))


class Client:
    def __init__(self, stack, process, world, mountpoint="SSRA"):
        request = write_request("localhost", mountpoint, None, 1)
        self.link: socket.socket = stack.enter_context(asking(process, request))[0]
        self.receiver, self.bytes = SsrReceiver(world.products, None, Notices()), 0

    def read(self, time, until=lambda corrections: True):
        while self.receiver.newest != time or not until(self.receiver.at(time)):
            data = self.link.recv(1 << 16)
            assert data
            self.receiver.feed(data)
            self.bytes += len(data)
        return self.receiver.at(time)


def names(corrections):
    return [each.name for each in corrections.atmosphere.stations]


def test_a_rover_gets_its_stations_and_satellites_in_under_10_kbit_s(redis_url, world):
    first, *minute = world.epochs
    with serving(redis_url, world, first) as process, ExitStack() as stack:
        rover, old = Client(stack, process, world), Client(stack, process, world)
        centred = Client(stack, process, world, "SSRA_CENTRED")
        assert rover.read(first.time).atmosphere is None
        rover.link.sendall(gga(ROVER_M, datetime(2024, 5, 6)))
        assert names(rover.read(first.time, until=lambda each: each.atmosphere))[0] == "S3_4"
        rover.bytes = 0
        publish(process, minute)
        sent = minute[-1]
        near, whole, around = (each.read(sent.time) for each in (rover, old, centred))

    counts = f"{near.satellites.size} of {sent.satellites.size} satellites"
    print(f"{counts} and {len(names(near))} stations in {8 * rover.bytes / 60_000:.1f} kbit/s")
    assert 8 * rover.bytes / 60 < 10_000
    assert len(names(near)) >= 4
    assert (
        names(near)
        == [each.name for each in sent.atmosphere.near(ROVER_M).stations][: len(names(near))]
    )
    ours, theirs = sent.atmosphere.near(ROVER_M).stations[0], near.atmosphere.stations[0]
    assert_allclose(theirs.phase_bias_m, ours.phase_bias_m, rtol=0, atol=5.1e-4)
    assert set(sent.satellites[elevations_deg(sent, ROVER_M) > 0]) <= set(near.satellites)
    assert near.satellites.size < 0.55 * sent.satellites.size
    rows = np.isin(whole.satellites, near.satellites)
    assert_allclose(near.ephemeris.clock_m, whole.ephemeris.clock_m[rows], rtol=0, atol=1e-9)
    assert_allclose(near.phase_bias_m, whole.phase_bias_m[rows], rtol=0, atol=1e-9)

    assert whole.atmosphere is None and np.array_equal(whole.satellites, sent.satellites)
    assert names(around)[0] == "S10_11"


@pytest.mark.parametrize(("kbit_s", "expected"), [(2.5, ["S0_0", "S0_1"]), (0, None)])
def test_a_small_network_goes_whole_to_a_client_without_gga(redis_url, world, kbit_s, expected):
    first = world.epochs[0]
    first = replace(first, atmosphere=first.atmosphere.subset(["S0_0", "S0_1"]))
    with (
        serving(redis_url, world, first, atmosphere_kbit_s=kbit_s) as process,
        ExitStack() as stack,
    ):
        received = Client(stack, process, world).read(first.time)
    assert (received.atmosphere and names(received)) == expected


def test_an_upload_that_lacks_the_atmosphere_has_a_warning(redis_url, world):
    url = f"ntrip://me:secret@127.0.0.1:{free_port()}/THEIRS"
    uploads = [{"mountpoint": each["name"], "url": url} for each in MOUNTPOINTS]
    with serving(redis_url, world, world.epochs[0], uploads=uploads) as process:
        eventually(lambda: "centre_deg" in process.health.warnings.get("atmosphere SSRA", ""))
    assert "atmosphere SSRA_CENTRED" not in process.health.warnings
