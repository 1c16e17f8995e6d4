"""The API role on a real socket and a real Redis, into which the tests put products."""

import json
import socket
from dataclasses import dataclass

import httpx
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from live.live_parts import config_for, role_running
from narrowlane.api.app import run_api
from narrowlane.api.models import StationEntry
from narrowlane.formats.outputs.positions import FIELDS, MAP_FIELDS
from narrowlane.formats.outputs.product_rows import FCB_FIELDS, IFCB_FIELDS
from narrowlane.gnss.corrections import Corrections, Fcbs
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.solution import Solution, Status
from narrowlane.gnss.time import SECOND, from_iso
from narrowlane.live.bus.health import Role, StationAvailability
from narrowlane.live.bus.streams import Bus
from narrowlane.live.bus.topics import CORRECTIONS, FCBS, EpochCorrections, solutions_of
from narrowlane.live.supervisor import listen, url_of

START = from_iso("2020-01-01T00:00:00")
SATELLITES = np.array([5, 9, 111])
ROVER = {"id": "R", "url": "ntrip://me:hunter2@127.0.0.1:1/R"}


@dataclass
class Api:
    http: httpx.Client
    bus: Bus

    def feed(self, rover="R", query="", **options):
        url = f"ws://{self.http.base_url.netloc.decode()}/v1/rovers/{rover}/feed{query}"
        return connect(url, proxy=None, **options)

    def solve(self, second, satellites=SATELLITES):
        position_m = np.array([4027881.0 + second, 306998.0, 4919499.0])
        time = START + second * SECOND
        solution = Solution(
            time, Status.FIXED, position_m, np.ones(3), satellites, satellites, 3, 0
        )
        self.bus.publish(solutions_of("R"), solution)


@pytest.fixture
def api(redis_url):
    config = config_for(redis_url, retained_epochs=20, rovers=[ROVER])
    listener = listen(config.api)
    with (
        httpx.Client(base_url=url_of(listener), trust_env=False) as http,
        role_running(config, Role.API, run_api, listener) as process,
    ):
        yield Api(http, process.bus)


def publish_products(bus, second):
    time, ones = START + second * SECOND, np.ones((3, 5))
    cycles = np.where(np.arange(5) < 2, second / 1000, np.nan) * ones
    counters = np.ones(3, np.int64)
    bus.publish(FCBS, Fcbs(time, SATELLITES, cycles, ones, ones.astype(np.int64), counters))
    orbits = Ephemeris(time, SATELLITES, np.ones((3, 6, 3)), np.full(3, 299.792458), np.zeros(3))
    ifcb_m = np.array([np.nan, 0.03, np.nan])
    corrections = Corrections(orbits, np.ones((3, 5, 8)), ones, ifcb_m, ones, counters)
    bus.publish(CORRECTIONS, EpochCorrections(time, (), corrections))


def test_products_are_the_newest_unless_a_time_is_given(api):
    def get(product, **filters):
        return api.http.get(f"/v1/products/{product}", params=filters).raise_for_status().json()

    assert get("fcb") == get("clocks") == []
    for second in (0, 30, 60):
        publish_products(api.bus, second)
    api.bus.publish(CORRECTIONS, EpochCorrections(START + 90 * SECOND, (), None))

    assert {(row["time"], row["cycles"]) for row in get("fcb")} == {("2020-01-01T00:01:00", 0.06)}
    assert tuple(get("fcb")[0]) == FCB_FIELDS
    assert get("ifcb") == [
        dict(zip(IFCB_FIELDS, ["2020-01-01T00:01:00", "G09", 0.03], strict=True))
    ]
    assert [(row["satellite"], row["clock_s"]) for row in get("clocks", system="e")] == [
        ("E11", 1e-6)
    ]
    assert len(get("clocks", satellite=["G05", "E11"])) == 2
    history = get("clocks", satellite="G5", start="2020-01-01T00:00", end="2020-01-01T00:01")
    assert [row["time"][-5:] for row in history] == ["00:00", "00:30"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("satellite=X99", "not a satellite"),
        ("system=X", "not a choice of systems"),
        ("start=noon", "not a time"),
        ("start=2020-01-02&end=2020-01-01", "end is not after start"),
        ("sat=G05", "sat: is not a known key"),
    ],
)
def test_a_bad_filter_is_refused_with_its_cause(api, query, cause):
    reply = api.http.get(f"/v1/products/fcb?{query}")
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_receivers_come_and_go_and_never_show_a_password(api):
    station = ROVER | {"id": "S"}
    replies = [
        api.http.post("/v1/stations", json=station),
        api.http.post("/v1/stations", json=station),
        api.http.post("/v1/stations", json=station | {"id": "a:b"}),
        api.http.post("/v1/stations", json={"password": "hunter2"}),
        api.http.post("/v1/rovers", json={"id": "T", "url": "tcp://[::1]:1", "password_env": "X"}),
        api.http.get("/v1/stations"),
        api.http.get("/v1/rovers"),
    ]
    assert [reply.status_code for reply in replies] == [201, 409, 422, 422, 422, 200, 200]
    assert not any("hunter2" in reply.text for reply in replies)
    assert [(each["id"], each["state"]) for each in replies[5].json()] == [("S", "no_worker")]
    assert replies[6].json()[0]["url"] == "ntrip://127.0.0.1:1/R"

    for route in ("/v1/stations/S", "/v1/rovers/R"):
        assert [api.http.delete(route).status_code for _ in range(2)] == [204, 404]
    assert api.http.get("/v1/stations").json() == api.http.get("/v1/rovers").json() == []
    assert api.http.post("/v1/rovers", json=ROVER | {"mode": "static"}).json()["mode"] == "static"


def test_the_feed_gives_every_solution_and_the_route_the_newest(api):
    assert "no position yet" in api.http.get("/v1/rovers/R/position").json()["detail"]
    api.solve(0)
    with api.feed() as feed, api.feed(query="?history=true") as with_history:
        for second in range(1, 15):
            api.solve(second)
        received = [json.loads(feed.recv(10)) for _ in range(14)]
        assert [row["x_m"] - 4027881 for row in received] == list(range(1, 15))
        assert json.loads(with_history.recv(10))["x_m"] == 4027881
        assert tuple(received[0]) == FIELDS
        assert api.http.get("/v1/rovers/R/position").json() == received[-1]
        api.http.delete("/v1/rovers/R")
        with pytest.raises(ConnectionClosed, match="removed"):
            feed.recv(10)
    with api.feed("nobody") as feed, pytest.raises(ConnectionClosed, match="no rover"):
        feed.recv(10)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("00:03", [4, 5, 1, 2, 9]),
        ("00:01", [2, 9]),
        ("00:02", [9]),
        ("00:00.5", [3, 4, 5, 1, 2, 9]),
    ],
)
def test_the_feed_resumes_after_a_time_even_if_the_time_has_gone_back(api, after, expected):
    for second in (0, 3, 4, 5, 1, 2):
        api.solve(second)
    with api.feed(query=f"?after=2020-01-01T00:{after}") as feed:
        api.solve(9)
        assert [json.loads(feed.recv(10))["x_m"] - 4027881 for _ in expected] == expected


@pytest.mark.parametrize(
    ("after", "code", "cause"),
    [
        ("2020-01-01T00:00:03.000001", 4410, "may be lost"),
        ("2020-01-01T00:00:20Z", 1008, "without a zone"),
        ("noon" * 99, 1008, "write a GPS time"),
    ],
)
def test_the_feed_refuses_a_time_that_is_bad_or_no_longer_retained(api, after, code, cause):
    for second in range(30):
        api.solve(second)
    with api.feed(query=f"?after={after}") as feed, pytest.raises(ConnectionClosed) as closed:
        feed.recv(10)
    assert closed.value.rcvd.code == code and cause in closed.value.rcvd.reason


def test_a_client_that_stops_reading_is_dropped_and_holds_up_nobody(api):
    many = np.tile(SATELLITES, 4000)  # Large messages fill the sockets' buffers sooner.
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect((api.http.base_url.host, api.http.base_url.port))
    with api.feed(sock=narrow, max_queue=1, compression=None) as slow, api.feed() as quick:
        for second in range(200):
            api.solve(second, many)
            assert json.loads(quick.recv(10))["x_m"] == 4027881 + second
        with pytest.raises(ConnectionClosed, match="too slow"):
            for second in range(200):
                assert json.loads(slow.recv(10))["x_m"] == 4027881 + second


def test_other_sites_are_refused(api):
    own = str(api.http.base_url).rstrip("/")
    for headers in ({"Origin": "https://other.example"}, {"Origin": "null"}, {"Host": "a.example"}):
        assert api.http.delete("/v1/rovers/R", headers=headers).status_code == 403
        assert api.http.get("/v1/rovers", headers=headers).status_code == 403
    with pytest.raises(InvalidStatus, match="403"), api.feed(origin="http://127.0.0.1:1"):
        pass
    with api.feed(origin=own):
        assert api.http.delete("/v1/rovers/R", headers={"Origin": own}).status_code == 204


def test_the_probes_tell_a_living_api_from_a_ready_service(api):
    assert api.http.get("/healthz").status_code == api.http.get("/docs").status_code == 200
    readiness = api.http.get("/readyz")
    assert readiness.status_code == 503
    assert readiness.json()["missing"] == ["ingest", "station", "network", "rover", "output"]
    schemas = api.http.get("/openapi.json").json()["components"]["schemas"]
    assert tuple(schemas["Position"]["properties"]) == FIELDS + MAP_FIELDS


def test_a_stations_availability_is_published_as_attendance(api):
    assert "Attendance" in api.http.get("/openapi.json").json()["components"]["schemas"]
    counts = StationAvailability(False, 1, 2, 3, 4)
    unknown = dict.fromkeys(["location", "latency_s", "silence_s", "stream", "actor"])
    entry = StationEntry(id="A", url="", state="waiting", network=counts, **unknown)
    assert entry.model_dump()["network"] == vars(counts)
