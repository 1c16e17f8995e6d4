"""The Python interface, which is promised for good."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from websockets.sync.server import serve

import narrowlane
from live.live_parts import config_for, role_running
from narrowlane.api.app import run_api
from narrowlane.formats.outputs.positions import FIELDS, MAP_FIELDS, position_fields
from narrowlane.gnss.time import to_datetime
from narrowlane.live.bus.health import Role
from narrowlane.live.bus.registry import Registry
from narrowlane.live.bus.topics import solutions_of
from narrowlane.live.supervisor import listen, url_of
from position_parts import LATITUDE, LONGITUDE, free_port, solution_at
from simulated import ROVER_START

PAGE = Path(__file__).parents[2] / "docs" / "post-processing.md"
NETWORK, PPP, FEED = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text())


def test_the_names_and_signatures_stay():
    def signature(function):
        found = inspect.signature(function)
        bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
        return str(inspect.Signature(bare))

    names = ["InputError", "Position", "__version__", "feed", "ppp", "run_network"]
    assert dir(narrowlane) == narrowlane.__all__ == names
    assert json.dumps(names) in Path(narrowlane.__file__).with_suffix(".pyi").read_text()
    assert Path(narrowlane.__file__).with_name("py.typed").exists()
    assert signature(narrowlane.ppp) == (
        "(observations, products, *, mode='kinematic', systems='GECRJ', start=None, end=None, "
        "restart_every=None, method=None, frame=None, geoid=None, orbit_frame=None)"
    )
    assert signature(narrowlane.run_network) == (
        "(observations, products, out, *, systems='GECJ', fcb='circular', ifcb='qu', "
        "station_frame=None, orbit_frame=None)"
    )
    assert signature(narrowlane.feed) == (
        "(url, rover, *, token=None, history=False, ca_file=None, after=None)"
    )
    assert (
        tuple(each.name for each in dataclasses.fields(narrowlane.Position)) == FIELDS + MAP_FIELDS
    )


def test_importing_loads_nothing_heavy():
    script = "import sys, narrowlane; narrowlane.InputError; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_file_examples_run(simulated, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in "stations", "products":
        Path(folder).mkdir()
    for path in (simulated.folder / "products").iterdir():
        Path("products", "igs20.atx" if path.suffix == ".atx" else path.name).symlink_to(path)
    for name in [*simulated.simulation.stations, "ROOF"]:
        text = (simulated.folder / "obs" / f"{name}.rnx").read_text()
        path = Path("roof.rnx" if name == "ROOF" else f"stations/{name}.rnx")
        path.write_text("\n>".join(text.split("\n>")[:21]) + "\n")
    exec(NETWORK, {"__name__": "__main__"})
    assert {".SP3", ".CLK", ".BIA"} <= {
        Path(each).suffix for each in capsys.readouterr().out.split()
    }
    exec(PPP, {})
    last = capsys.readouterr().out.splitlines()[-1].split()
    truth_m = simulated.simulation.true_position("ROOF", ROVER_START)
    assert [float(word) for word in last[-3:]] == pytest.approx(truth_m, abs=1)


def test_ppp_gives_what_the_file_run_gives(simulated):
    start = to_datetime(ROVER_START)
    positions = list(
        narrowlane.ppp(
            simulated.folder / "obs" / "ROOF.rnx",
            simulated.rover_products,
            start=start,
            end=start + timedelta(minutes=20),
            method={"bands": [], "isb": "white"},
        )
    )
    solutions, *_ = simulated.rove(isb="white")
    assert (len(positions), positions[0].time, positions[-1].status) == (40, start, "fixed")
    last = positions[-1]
    assert [last.x_m, last.y_m, last.z_m] == pytest.approx(solutions[-1].position_m, abs=0.003)
    assert re.fullmatch(r"[GEC]\d\d", last.fixed_satellites[0])
    with pytest.raises(dataclasses.FrozenInstanceError):
        last.x_m = 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "absent.rnx"),
        ({"mode": "flying"}, "choose from static, kinematic"),
        ({"method": {"musk": 5}}, "method.musk"),
        ({"start": datetime(2020, 1, 1, tzinfo=UTC)}, "time zone"),
        ({"restart_every": timedelta(0)}, "longer than zero"),
    ],
)
def test_faults_are_told_at_the_call(tmp_path, given, words):
    with pytest.raises(narrowlane.InputError, match=words):
        narrowlane.ppp(tmp_path / "absent.rnx", [], **given)


def test_the_feed_example_runs_against_the_api(redis_url, capsys, monkeypatch):
    monkeypatch.delenv("NARROWLANE_TOKEN", raising=False)
    config = config_for(redis_url, rovers=[{"id": "ROOF", "url": "tcp://127.0.0.1:1"}])
    url = url_of(listener := listen(config.api))
    with role_running(config, Role.API, run_api, listener) as process:
        process.bus.publish(solutions_of("ROOF"), solution_at())
        assert "http://127.0.0.1:8000" in FEED
        exec(FEED.replace("http://127.0.0.1:8000", url), {})
        assert capsys.readouterr().out == f"{LATITUDE} {LONGITUDE} IGS20\n"
        with pytest.raises(narrowlane.InputError, match="rover"):
            next(narrowlane.feed(url, "other"))
        positions = narrowlane.feed(url, "ROOF", history=True)
        assert (first := next(positions)).protection_vertical_m is None
        process.bus.publish(solutions_of("ROOF"), solution_at(0.2))
        assert next(narrowlane.feed(url, "ROOF", after=first.time)) == next(positions)
        for time, cause in ("2020-01-01", "may be lost"), ("noon", "not a time"):
            with pytest.raises(narrowlane.InputError, match=cause):
                next(narrowlane.feed(url, "ROOF", after=time))
        Registry(config, process.bus, "rover").remove("ROOF")
        assert list(positions) == []


def test_the_feed_sends_its_token_and_tells_a_gap():
    def check(connection, request):
        if request.headers.get("Authorization") != "Bearer secret":
            return connection.respond(401, "")
        return None

    def send(connection):
        connection.send(json.dumps(position_fields(solution_at()) | {"later_field": 1}))
        connection.close(1013, "too slow")

    with serve(send, "127.0.0.1", 0, process_request=check) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.socket.getsockname()[1]}/"
        with pytest.raises(narrowlane.InputError, match="401"):
            next(narrowlane.feed(url, "A", token="wrong"))
        positions = narrowlane.feed(url, "A", token="secret")
        assert next(positions).fixed_satellites == ("G05", "G09")
        with pytest.raises(ConnectionError, match="too slow"):
            next(positions)
    with pytest.raises(ConnectionError):
        next(narrowlane.feed(f"http://127.0.0.1:{free_port()}", "A"))
