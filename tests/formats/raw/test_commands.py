"""UBX and SBF through the commands, on simulated observations."""

import asyncio
import socket
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import narrowlane
from formats.raw.raw_parts import NMEA, assert_alike, meas_epoch, rawx, receiver_setup, ubx_frame
from formats.rtcm.rtcm_parts import decoded, encoded, made_up_epoch, wavelengths_m
from live.live_parts import config_for, eventually, role_running
from narrowlane.cast.files import open_recording
from narrowlane.config.receivers import StationSubscription
from narrowlane.field.inbox import Inbox, filling
from narrowlane.field.receivers import FileReceiver, StreamReceiver
from narrowlane.formats.products import read_products
from narrowlane.gnss.products import Products
from narrowlane.gnss.time import FOREVER
from narrowlane.live.bus.health import Role
from narrowlane.live.bus.registry import Registry
from narrowlane.live.bus.topics import ARRIVALS, epochs_of
from narrowlane.live.roles.ingest import run_ingest
from narrowlane.live.setup.stream_checks import check_stream, sample_receiver
from narrowlane.replay.stations import group_files
from narrowlane.transport.addresses import parse_source
from narrowlane.transport.sources import source_at
from simulated import ROVER_START

EPOCHS = [made_up_epoch(second, ("G01 1C", "G01 2L")) for second in range(5)]


def with_phases_near_codes(epochs):
    """Take whole cycles off, since SBF holds a phase as a small offset from its code."""
    cycles = {}
    for epoch in epochs:
        keys = zip(epoch.satellites, epoch.signals, strict=True)
        apart = np.rint(epoch.phase_cycles - epoch.code_m / wavelengths_m(epoch))
        known = np.array([cycles.setdefault(*pair) for pair in zip(keys, apart, strict=True)])
        jump_ms = np.rint(np.nanmedian((apart - known) * wavelengths_m(epoch)) / 299_792.458)
        followed = known + np.rint(jump_ms * 299_792.458 / wavelengths_m(epoch))
        yield replace(epoch, phase_cycles=epoch.phase_cycles - followed)


def sbf_log(epochs):
    site = epochs[0].site
    setup = receiver_setup(site.name, site.antenna, site.eccentricity_enu_m)
    return setup + b"".join(map(meas_epoch, with_phases_near_codes(epochs)))


def test_ppp_fixes_on_an_sbf_log(simulated, tmp_path):
    epochs = [each for each in simulated.epochs["ROOF"] if each.time >= ROVER_START][:40]
    (tmp_path / "log").write_bytes(sbf_log(epochs))
    positions = list(narrowlane.ppp(tmp_path / "log", simulated.rover_products))
    truth_m = simulated.simulation.true_position("ROOF", epochs[-1].time)
    last = positions[-1]
    assert (len(positions), last.status) == (40, "fixed")
    assert np.linalg.norm(np.array([last.x_m, last.y_m, last.z_m]) - truth_m) < 0.1


def test_the_network_tells_logs_apart_by_marker_or_file_name(simulated, tmp_path):
    first, second = list(simulated.simulation.stations)[:2]
    paths = [tmp_path / "later.sbf", tmp_path / "sooner.sbf", tmp_path / f"{second}.ubx"]
    epochs = list(islice(simulated.simulation.epochs(first), 4))
    for path, data in zip(
        paths, [sbf_log(epochs[2:]), sbf_log(epochs[:2]), rawx(epochs[0])], strict=True
    ):
        path.write_bytes(data)
    products = read_products([simulated.folder / "products"])
    found = {each.name: each.paths for each in group_files(paths, products)}
    assert found == {first: (paths[1], paths[0]), second: (paths[2],)}


@pytest.mark.parametrize("write", [rawx, meas_epoch])
def test_cast_and_the_field_client_read_files_and_streams(write, tmp_path):
    (tmp_path / "log").write_bytes(data := NMEA.join(map(write, EPOCHS)))
    cast = decoded(encoded(open_recording(tmp_path / "log", None)))
    from_file = [epoch for each in FileReceiver(tmp_path / "log", None) for epoch in each.epochs]
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        inbox = Inbox("port", source_at(parse_source(f"tcp://127.0.0.1:{server.getsockname()[1]}")))
        with filling([inbox]), server.accept()[0] as connection:
            connection.sendall(data)
            received = islice(StreamReceiver(inbox, None), 60)
            from_port = list(islice((e for each in received for e in each.epochs), len(EPOCHS)))
    for epochs in cast, from_file, from_port:
        assert [assert_alike(*pair, 2e-3) for pair in zip(epochs, EPOCHS, strict=True)] == [2] * 5


def station_of(data, folder):
    (folder / "log").write_bytes(data)
    return StationSubscription(id="A", url=(folder / "log").as_uri())


def test_ingest_gives_the_network_a_u_blox_station_whose_tags_are_off(redis_url):
    config = config_for(redis_url)
    with role_running(config, Role.INGEST, run_ingest) as process:
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(30)
            url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
            Registry(config, process.bus, "station").add(StationSubscription(id="A", url=url))
            with server.accept()[0] as connection:
                connection.sendall(b"".join(rawx(each, clock_ms=-12) for each in EPOCHS))
                topic = epochs_of("station", "A")
                eventually(lambda: len([*process.bus.between(topic, 0, FOREVER)]) == len(EPOCHS))
        assert [each.time for each in process.bus.between(ARRIVALS, 0, FOREVER)] == [EPOCHS[0].time]
        for pair in zip(process.bus.between(topic, 0, FOREVER), EPOCHS, strict=True):
            assert assert_alike(*pair) == 2 and pair[0].site.name == "A"


def test_check_reads_raw_streams_and_says_what_to_turn_on(tmp_path):
    def said(data, wait_s):
        config, station = config_for("redis://127.0.0.1:1"), station_of(data, tmp_path)
        (has_orbits := asyncio.Event()).set()
        sample = asyncio.run(sample_receiver(station, config, wait_s, has_orbits))
        return repr(check_stream(station, sample, config, Products()))

    for data in b"".join(map(rawx, EPOCHS)), sbf_log(EPOCHS):
        assert "L1+L2" in (text := said(data, 30)) and "old messages" not in text
    assert "no RXM-RAWX" in said(ubx_frame(b"\x01\x07", bytes(92)), 1)
