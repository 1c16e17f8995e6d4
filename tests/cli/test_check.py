import re
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from downloads.product_servers import SERIES, antex, dcb, publish, web  # noqa: F401
from narrowlane.cli.check import check
from narrowlane.cli.init import init
from narrowlane.config.root import read_config
from narrowlane.formats.products import read_product
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.ephemerides import write_ephemeris
from narrowlane.formats.rtcm.framing import frame
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.signals import signal_id
from narrowlane.gnss.time import HOUR, SECOND, decimal_year, from_calendar
from narrowlane.reference.markers import shifted
from narrowlane.transport.clock import wall_clock

# ruff: noqa: F811

BRUSSELS_M = (4027881.4, 306998.8, 4919499.0)


def run(*arguments):
    app = typer.Typer()
    app.command()(init)
    app.command()(check)
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exception is None or isinstance(result.exception, SystemExit), result.exception
    return result.exit_code, result.stdout


def receiver(codes=("1C", "2W"), antenna="TEST_ANTENNA    NONE", age_s=0, satellite=20):
    def answer(handler):
        encoder, site = StreamEncoder(), Site(antenna=antenna, position_m=BRUSSELS_M)
        now, ones = wall_clock() // SECOND + 18 - age_s, np.ones(len(codes))
        signals, no = np.array([signal_id(code) for code in codes]), ones < 0
        values = np.full(len(codes), satellite), signals, 2e7 * ones, 1e8 * ones, 40 * ones, no, no
        epochs = [Epoch((now - ago) * SECOND, site, *values) for ago in (2, 1, 0)]
        handler.wfile.write(b"ICY 200 OK\r\n" + b"".join(map(encoder.encode, epochs)))

    return answer


def check_text(folder, text):
    (folder / "n.toml").write_text(f"version = 1\n{text}")
    return run("check", folder / "n.toml", "--wait-s", 30)


def station(web, name, more=""):
    url = web.url.replace("http", "ntrip")
    return f'[[stations]]\nid = "{name}"\nurl = "{url}/{name}"\n{more}\n'


def assert_says(output, *patterns):
    for pattern in patterns:
        assert re.search(f"(?m)^{pattern}", output), f"{pattern}\n{output}"


def test_each_streams_fault_is_named(web, tmp_path, redis_url, caplog):
    web.files = {
        "GOOD": receiver(),
        "MOVED": receiver(),
        "LATE": receiver(age_s=100),
        "L1": receiver(["1C"]),
        "ODD": receiver(antenna="NO\x1bSUCH"),
        "LOCKED": lambda handler: handler.send_error(401),
        "NMEA": lambda handler: handler.wfile.write(b"ICY 200 OK\r\n" + b"$GPGGA,,,\r\n" * 9),
    }
    more = {"MOVED": "position_m = [4027981.4, 306998.8, 4919499.0]", "LOCKED": 'password = "s3cr"'}
    stations = "".join(station(web, name, more.get(name, "")) for name in [*web.files, "ABSENT"])
    web.files |= {"igs.atx": antex(), "a.dcb": dcb(wall_clock())}
    publish(web, (wall_clock() - HOUR) // (6 * HOUR) * 6 * HOUR)
    status, output = check_text(
        tmp_path,
        f"""api.port = 0
        redis.url = "{redis_url}"
        [downloads]
        orbits = ["{web.url}/{SERIES}"]
        antennas = ["{web.url}/gone.atx", "{web.url}/igs.atx"]
        code_biases = ["{web.url}/a.dcb"]
        coordinates = []
        {stations}""",
    )
    assert_says(
        output,
        r"ok +station GOOD: G L1\+L2; latency .*TEST_ANTENNA.*surveyed",
        "mend +station MOVED: its coordinates are 100 m from",
        "mend +station LATE: its data are over 2 s old",
        "mend +station L1: no system of GECJ has two frequencies",
        "mend +station ODD: NO ANTENNA CALIBRATION",
        "mend +station LOCKED: the caster refused the login",
        "mend +station NMEA: .* not RTCM 3",
        "mend +station ABSENT: the caster has no mountpoint",
        "mend +source of antennas: .*gone.atx: no such file",
        "ok +orbits: the systems GEC",
        "ok +Redis: .* answers",
    )
    assert status == 0
    assert "refused the login" not in caplog.text
    assert "s3cr" not in output
    assert "\x1b" not in output
    assert [path.name for path in tmp_path.iterdir()] == ["n.toml"]


def test_one_base_passes_with_ephemerides_that_come_later_than_its_epochs(web, data, tmp_path):
    """No orbits can be downloaded, and a receiver repeats its ephemerides only now and then."""
    noon = from_calendar(2023, 11, 9, 12)
    ephemerides = read_product(data / "paris-2023-313/nav/ignf313z.23n.gz").ephemerides
    ephemeris = min(ephemerides, key=lambda each: abs(each.orbit_time - noon))

    def base(handler):
        receiver(age_s=(wall_clock() - noon) // SECOND)(handler)
        time.sleep(1)
        handler.wfile.write(frame(write_ephemeris(ephemeris)))

    web.files = {"ROOF": base, "igs.atx": antex()}
    downloads = f'antennas = ["{web.url}/igs.atx"], orbits = ["{web.url}/gone"]'
    text = f"""api.port = 0
        date = 2023-11-09
        downloads = {{{downloads}, code_biases = [], coordinates = []}}
        {station(web, "ROOF")}"""
    status, output = check_text(tmp_path, text)
    assert_says(
        output,
        "mend +orbits: only broadcast ephemerides",
        "ok +stations: 1 can be used; .* beyond some tens of kilometres",
    )
    assert status == 0


def test_what_would_stop_the_service_gives_an_exit_status(web, tmp_path):
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, output = check_text(
            tmp_path,
            f"""state = "file/state"
            api.port = {taken.getsockname()[1]}
            redis.url = "unix://{tmp_path}/none"
            {station(web, "A", 'password_env = "NARROWLANE_UNSET"')}""",
        )
    subjects = ["password", "api.port", "state", "Redis", "antennas", "orbits", "stations"]
    assert_says(output, *(f"STOP +{subject}:" for subject in subjects))
    assert status == 1


def test_offline_nothing_is_asked_and_the_files_are_still_checked(web, tmp_path):
    sources = {kind: f'["{web.url}/{kind}"]' for kind in ("antennas", "code_biases", "coordinates")}
    downloads = "[downloads]\n" + "".join(f"{kind} = {each}\n" for kind, each in sources.items())

    def offline(orbits):
        text = f"version = 1\n{downloads}orbits = {orbits}\n{station(web, 'A')}"
        (tmp_path / "n.toml").write_text(text)
        return run("check", tmp_path / "n.toml", "--offline")

    status, output = offline(f'["{web.url}/orbits"]')
    assert status == 0
    assert_says(output, r"ok +antennas: are left to \[downloads\]", "The configuration is valid")
    status, output = offline("[]")
    assert status == 0
    assert_says(output, "mend +orbits: there are no files, so a stream must send broadcast")
    assert web.asked == []


def test_a_bad_antenna_name_is_explained_in_words(web, tmp_path):
    (tmp_path / "n.toml").write_text("version = 1\n" + station(web, "A", f'antenna = "{"X" * 21}"'))
    with pytest.raises(InputError, match="antenna: write the antenna's IGS name in up to 20"):
        read_config(tmp_path / "n.toml")


def test_ssr_streams_and_a_broker_are_tried(web, data, tmp_path, peer):
    def stream(name):
        content = b"ICY 200 OK\r\n" + (data / "rtcm" / name).read_bytes()[:60_000]
        return lambda handler: handler.wfile.write(content)

    def check_with(ssr):
        url = web.url.replace("http", "ntrip")
        return check_text(
            tmp_path,
            f"""api.port = 0
            products = ["igs.atx"]
            date = 2026-07-08
            ssr = {{url = "{url}/{ssr}", ephemerides.url = "{url}/EPH"}}
            positions.mqtt.url = "mqtt://127.0.0.1:{port}"
            rovers = [{{id = "car", url = "push://CAR"}}]""",
        )

    web.files["SSRA"] = stream("ssr/IGS_SSRA03IGS0_20260708_1933.rtcm3")
    web.files |= {"EPH": stream("ephemerides/eph.rtcm"), "BASE": receiver()}
    (tmp_path / "igs.atx").write_bytes(antex())
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [peer("mosquitto"), "-p", str(port)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as broker:
        try:
            next(line for line in broker.stderr if line.endswith("running\n"))
            status, output = check_with("SSRA")
        finally:
            broker.terminate()
    assert_says(output, "ok +ssr: orbit and clock corrections", "ok +ssr.ephemerides")
    assert_says(output, "ok +positions.mqtt", r"mend +rover car: add CAR to \[\[caster")
    assert status == 0
    status, output = check_with("BASE")
    assert_says(
        output, "STOP +ssr: no SSR orbits and clocks among", "mend +positions.mqtt: .*refused"
    )
    assert status == 1


@pytest.fixture
def cast_url(data):
    files = sorted((data / "europe-2016-005/obs").glob("[bz]*"))
    options = ["--port", "0", "--speed", "300", "--wait-for-clients", "3"]
    command = [sys.executable, "-c", "from narrowlane.cli.main import main; main()", "cast"]
    with subprocess.Popen([*command, *files, *options], stdout=subprocess.PIPE, text=True) as cast:
        try:
            yield next(line for line in cast.stdout if "Casting" in line).split()[2].rstrip(";")
        finally:
            cast.terminate()


def test_what_init_writes_for_a_cast_day_passes(cast_url, data, tmp_path):
    day, path = data / "europe-2016-005", tmp_path / "n.toml"
    products = [f"--products={each}" for each in (day, data / "tables/igs14.atx.gz")]
    options = ["--near=48,4", "--rover=BRUX", "--orbits", day / "ultra-rapid", "--out", path]
    assert run("init", cast_url, *products, *options)[0] == 0
    assert read_config(path).downloads is None
    path.write_text(re.sub(r"port = \d+", "port = 0", path.read_text()))
    status, output = run("check", path)
    assert_says(
        output,
        r"ok +station BRST: G L1\+L2.*a recording, at 2016-01-05.*coordinates from SINEX",
        "ok +station ZIMJ",
        "ok +rover BRUX",
        "ok +caster.port",
    )
    assert status == 0


def test_the_streams_frame_is_suggested_and_a_named_one_is_tried(web, tmp_path):
    """The streams are in ETRF2000, and the coordinates in ITRF2020 by EUREF's velocity."""
    years = decimal_year(wall_clock()) - 2020
    itrf_m = np.array([-0.4644, 0.4866, 0.3698]) + years * np.array([-0.0134, 0.0174, 0.0106])
    web.files = {"A": receiver(), "B": receiver()}
    given = f"position_m = {(BRUSSELS_M + itrf_m).tolist()}"
    stations = station(web, "A", given) + station(web, "B", given)
    _, output = check_text(tmp_path, f"api.port = 0\n{stations}")
    assert_says(output, r"ok +streams' frame: 2 of 2 .* fits ETRF2000 \(EPSG:7931\) within 0.00 m")
    frames = 'station_frame = "EPSG:9782"\nframe = "EPSG:6319"'
    _, output = check_text(tmp_path, f"api.port = 0\n{frames}\n{station(web, 'A')}")
    assert_says(
        output,
        "ok +station A: .*coordinates from its stream",
        "ok +station_frame: RGF93 v2b .* stated accuracy is 0.11 m",
        "STOP +frame: at station A, NAD83.* is not meant for latitude 51.* use ETRF2000",
    )


def test_it_tells_what_each_station_contributes(web, tmp_path):
    web.files = {
        "E5B": receiver(["1C", "7Q"], satellite=111),
        "E5A": receiver(["1C", "5Q"], satellite=111),
        "L5": receiver(["1C", "5Q"]),
        "ALL": receiver(["1C", "2W", "5Q"]),
        "B1C": receiver(["1P", "5P"], satellite=220),
    }
    output = check_text(tmp_path, "".join(station(web, name) for name in web.files))[1]
    assert_says(
        output,
        r"ok +station E5B: .*contributes satellites on Galileo E1/E5b \(1\)$",
        r"ok +station L5: .*contributes satellites on GPS L1/L5 \(1\)$",
        r"ok +station ALL: .*contributes satellites on GPS L1/L2 \(1\)$",
        "mend +station B1C: .*contributes nothing",
        "mend +station B1C: it contributes no BeiDou, for which a station needs B1I and one of B3I",
        "mend +stations: Galileo comes on E1/E5a at E5A and on E1/E5b at E5B, and no station has",
    )
    assert "GPS comes on" not in output


def test_an_antenna_beside_its_marker_is_told_from_a_frame_that_all_share(web, tmp_path):
    in_itrf_m = shifted(np.array(BRUSSELS_M), np.array([0.6, 0.6, 0.0]))
    beside_m = shifted(in_itrf_m, np.array([0.38, 0.0, 0.0]))
    keys = dict.fromkeys("ABC", f"position_m = {in_itrf_m.tolist()}")
    keys["BESIDE"] = f"position_m = {beside_m.tolist()}"
    keys["NAMED"] = keys["BESIDE"] + "\neccentricity_enu_m = [-0.38, 0, 0]"
    web.files = dict.fromkeys(keys, receiver())
    output = check_text(tmp_path, "".join(station(web, *each) for each in keys.items()))[1]
    assert_says(output, "mend +station BESIDE: .* -0.38 m east .* set eccentricity_enu_m")
    assert output.count("puts the antenna") == 1
