"""The caster's virtual bases and relays, on a simulated network's corrections in Redis."""

import io
import math
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import httpx
import numpy as np
import pytest
from pydantic import ValidationError
from pyrtcm import RTCMReader

from live.caster_parts import answer, asking, casting, port_of
from live.live_parts import config_for, eventually
from narrowlane.config.caster import CasterConfig
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.time import SECOND
from narrowlane.live.bus.health import (
    ActorHealth,
    ProcessHealth,
    Role,
    Shard,
    StreamHealth,
    publish_health,
)
from narrowlane.live.bus.topics import CORRECTIONS, EpochCorrections, epochs_of
from narrowlane.live.roles.outputs.bases import clients
from narrowlane.simulate.files import write_antennas
from narrowlane.transport.ntrip_protocol import write_request
from virtual.simulated_bases import regional

LOGIN = ("ann", "secret")


@pytest.fixture
def caster(redis_url, tmp_path, monkeypatch):
    monkeypatch.setattr(clients, "_PATIENCE_S", 0.2)
    products = regional().products
    config = config_for(
        redis_url,
        products=[write_antennas(tmp_path / "a.atx", products.antennas)],
        stations=[{"id": name, "url": "tcp://127.0.0.1:1"} for name in products.coordinates],
        caster={
            "port": 0,
            "mountpoints": [],
            "bases": {"move_km": 3.0},
            "users": [{"user": LOGIN[0], "password": LOGIN[1]}],
        },
    )
    with casting(config) as process:
        yield process


def gga(position_m):
    latitude, longitude, height_m = to_geodetic(np.array(position_m))
    north, east = (divmod(abs(math.degrees(each)) * 60, 60) for each in (latitude, longitude))
    place = f"{north[0]:02.0f}{north[1]:010.7f},{'NS'[latitude < 0]},"
    place += f"{east[0]:03.0f}{east[1]:010.7f},{'EW'[longitude < 0]}"
    return f"$GPGGA,000000,{place},1,9,1.0,{height_m:.3f},M,0,M,,\r\n".encode()


class Client:
    def __init__(self, connection):
        self.connection, self.data = connection, b""
        connection.settimeout(0.02)

    def messages(self, *identities):
        with suppress(TimeoutError):
            self.data += self.connection.recv(1 << 16)
        read = RTCMReader(io.BytesIO(self.data), quitonerror=0)
        return [each for _, each in read if each and each.identity in identities]

    def epochs(self):
        self.messages()
        return StreamDecoder().feed(self.data)


@contextmanager
def connected(caster, mountpoint, position_m=None):
    with asking(caster, write_request("here", mountpoint, LOGIN, 1)) as (connection, line):
        assert line == "ICY 200 OK"
        if position_m is not None:
            connection.sendall(gga(position_m))
        yield Client(connection)


def publish(caster, index):
    corrections = regional().corrections[index]
    caster.bus.publish(CORRECTIONS, EpochCorrections(corrections.time, (), corrections))
    return corrections.time


def await_states(caster, *states):
    eventually(lambda: {each.state for each in caster.health.caster_clients} == set(states))


def report_stations(caster, unsound=()):
    health = ProcessHealth(Role.STATION, Shard(), 0)
    for name, coordinate in regional().products.coordinates.items():
        left_out = "it has moved" if name in unsound else None
        place_m = tuple(coordinate.position_m.tolist())
        health.actors[f"station {name}"] = ActorHealth(left_out, position_m=place_m)
        health.streams[f"station {name}"] = StreamHealth(True, last_arrival_s=time.time())
    publish_health(caster.bus, health)


def test_a_base_keeps_its_stations_rate_and_its_place_until_the_client_has_gone_far(caster):
    here_m, stations = regional().position_m, regional().products.coordinates
    east = local_axes(to_geodetic(here_m))[0]
    with connected(caster, "VRS", here_m) as client:
        await_states(caster, "waits for the network's regional corrections")
        start = publish(caster, 10)
        eventually(client.epochs)
        time.sleep(0.3)  # The caster now begins to follow the base's station.
        for second in range(1, 5):
            for name in stations:
                epoch = replace(regional().observed[0], time=start + second * SECOND)
                caster.bus.publish(epochs_of("station", name), epoch)
        eventually(lambda: len(client.epochs()) == 5)
        assert [each.time - start for each in client.epochs()] == [n * SECOND for n in range(5)]

        for index, away_m in (11, 2e3), (12, 4e3):
            client.connection.sendall(gga(here_m + away_m * east))
            time.sleep(0.3)
            latest = publish(caster, index)
            eventually(lambda latest=latest: client.epochs()[-1].time == latest)
        *_, stayed, moved = client.epochs()
    assert stayed.site.position_m == pytest.approx(here_m, abs=0.002)
    assert moved.site.position_m == pytest.approx(here_m + 4e3 * east, abs=0.002)
    *_, before, after = client_messages = [
        each for _, each in RTCMReader(io.BytesIO(client.data)) if each.identity == "1074"
    ]
    assert before.DF003 == client_messages[0].DF003 != after.DF003
    assert before.DF402_01 > 0 == after.DF402_01


def test_clients_and_the_operator_learn_why_nothing_comes_but_not_where(caster, caplog):
    far_m = regional().position_m + np.array([0, 90e3, 0])
    with connected(caster, "VRS") as silent, connected(caster, "VRS", far_m) as far:
        await_states(caster, clients.NO_GGA, "waits for the network's regional corrections")
        publish(caster, 10)
        eventually(lambda: any("within 50 km" in each.DF140 for each in far.messages("1029")))
        assert "GGA" in eventually(lambda: silent.messages("1029"))[0].DF140
        eventually(lambda: "coverage" in caster.health.warnings.get("caster clients", ""))
        assert not far.epochs()
    assert "gets no observations: outside the coverage" in caplog.text
    assert gga(far_m).decode().split(",")[2][:6] not in caplog.text + repr(caster.health)


def test_the_nearest_sound_station_is_relayed_and_a_change_resets_the_lock(caster):
    given = regional()
    places_m = {name: each.position_m for name, each in given.products.coordinates.items()}
    nearest, second, _ = sorted(places_m, key=lambda e: math.dist(places_m[e], given.position_m))
    seconds = iter(range(10**6))

    def relays(client, name, unsound=()):
        report_stations(caster, unsound)
        epoch = replace(given.observed[5], time=given.observed[5].time + next(seconds) * SECOND)
        for each in places_m:
            caster.bus.publish(epochs_of("station", each), epoch)
        sites = [each.site.position_m for each in client.epochs()]
        return sum(math.dist(each, places_m[name]) < 0.001 for each in sites) >= 6

    with connected(caster, "NEAREST", given.position_m) as client:
        eventually(lambda: relays(client, nearest))
        eventually(lambda: relays(client, second, [nearest]))
        messages = client.messages("1077")
        assert client.epochs()[-1].code_m.max() == pytest.approx(given.observed[5].code_m.max())
    change = next(at for at, each in enumerate(messages) if each.DF003 != messages[0].DF003)
    assert (
        messages[change].DF407_01 == 0 < min(messages[change - 1].DF407_01, messages[-1].DF407_01)
    )
    with connected(caster, nearest) as client:
        eventually(lambda: relays(client, nearest, [nearest]))


def test_the_sourcetable_describes_the_bases_and_logins_apply(caster):
    def rows():
        report_stations(caster)
        text = httpx.get(f"http://127.0.0.1:{port_of(caster)}/", trust_env=False).text
        found = {row[1]: row for row in (line.split(";") for line in text.splitlines()[:-1])}
        return float(found["VRS"][9]) and found

    table, (name, station) = eventually(rows), next(iter(regional().products.coordinates.items()))
    assert list(table) == ["VRS", "NEAREST", *regional().products.coordinates]
    assert table["VRS"][4:7] == [
        "1006,1008,1013,1032,1033,1074,1094,1124,1114",
        "2",
        "GPS+GAL+BDS+QZS",
    ]
    assert [table[each][11:13] for each in ("VRS", "NEAREST", name)] == [
        ["1", "1"],
        ["1", "0"],
        ["0", "0"],
    ]
    latitude_deg = math.degrees(to_geodetic(station.position_m).latitude_rad)
    assert float(table[name][9]) == pytest.approx(latitude_deg, abs=0.006)
    for each in table:
        assert "401" in answer(caster, write_request("here", each, None, 2))


def test_a_caster_for_pushed_streams_alone_serves_no_bases_and_names_must_differ():
    assert not CasterConfig(host="0.0.0.0", mountpoints=()).serves_bases
    with pytest.raises(ValidationError, match="needs logins"):
        CasterConfig(host="0.0.0.0", mountpoints=(), bases={"virtual": "HERE"})
    with pytest.raises(ValidationError, match="used twice"):
        CasterConfig(bases={"virtual": "NEAREST"})
