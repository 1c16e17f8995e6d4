"""RTKLIB's programs on virtual bases of real stations, in Kamakura and in Paris."""

import io
import json
import math
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from pyrtcm import RTCMReader

from live.live_parts import eventually, free_port
from narrowlane.formats.rinex.observations import read_epochs, read_header
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.gnss.frames import to_geodetic
from narrowlane.gnss.time import from_iso

PLACE = "35.346", "139.525", "50"
NARROWLANE = sys.executable, "-m", "narrowlane"


@pytest.fixture
def day(data, tmp_path, benchmark_script):
    folder, script = data / "kamakura-2021-265", benchmark_script("virtual_rtk")
    files = [*sorted((folder / "obs").iterdir()), *(folder / "nav").iterdir()]
    script.station, script.rover, script.navigation = (
        script.plain_copy(each, tmp_path) for each in files
    )
    antex = script.plain_copy(data / "tables/igs14.atx.gz", tmp_path)
    script.tables = [folder / "coordinates.snx", antex]
    script.truth = script.read_trajectory(folder / "trajectory.csv")
    settings = (data / "paris-2023-313/rnx2rtkp.conf").read_text() + "pos1-navsys=9\n"
    (tmp_path / "rtk.conf").write_text(settings + "pos1-frequency=l1+l2+l5\n")
    return script


@contextmanager
def running(*command):
    with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def assert_rtklib_fixes(day, base):
    """The second minute is scored, in which the receiver drives."""
    trial, files = day.TRIALS["kamakura"], [day.rover, base, day.navigation]
    assert trial.start == datetime(2021, 9, 22, 6, 31)
    errors_m = day.errors_of(trial, 0, files, day.truth, day.truth[trial.start])
    assert np.isfinite(errors_m[:, 0]).sum() >= 40
    assert (np.nanmax(errors_m, axis=0) < (0.05, 0.15)).all()


def converted(peer, path):
    out = path.with_suffix(".obs")
    words = "-r", "rtcm3", "-v", "3.03", "-f", "3", "-os", "-tr", "2021/09/22", "06:30:00"
    subprocess.run([peer("convbin"), *words, "-o", out, path], check=True, capture_output=True)
    return out


def test_str2str_gets_a_virtual_base_from_the_live_service_and_rtklib_fixes(day, peer, tmp_path):
    peer("rnx2rtkp")
    cast_port, port, out = free_port(), free_port(), tmp_path / "base.rtcm3"
    (tmp_path / "service.toml").write_text(
        f"""version = 1
        products = {json.dumps([*map(str, day.tables)])}
        api.port = 0
        caster.port = {port}
        [[stations]]
        id = "3034"
        url = "ntrip://127.0.0.1:{cast_port}/3034"
        """
    )
    client = peer("str2str"), "-in", f"ntrip://127.0.0.1:{port}/VRS", "-out", f"file://{out}"
    playing = "--port", cast_port, "--speed", 15, "--wait-for-clients", 1
    last = from_iso("2021-09-22T06:32:00")

    def epochs():
        time.sleep(0.5)
        return StreamDecoder().feed(out.read_bytes()) if out.exists() else []

    with (
        running(*NARROWLANE, "serve", tmp_path / "service.toml"),
        running(*client, "-p", *PLACE, "-n", 200, "-r", 200),
    ):
        eventually(lambda: out.exists() and out.read_bytes(), 180)  # It is told why it waits.
        with running(*NARROWLANE, "cast", day.station, day.navigation, *playing):
            eventually(lambda: any(each.time >= last for each in epochs()), 90)

    read = [each.identity for _, each in RTCMReader(io.BytesIO(out.read_bytes()), quitonerror=2)]
    assert set(read) == {"1006", "1008", "1013", "1029", "1032", "1033", "1074", "1094", "1114"}
    assert_rtklib_fixes(day, converted(peer, out))


def test_the_command_writes_the_same_base_as_rinex_and_as_rtcm(day, peer, tmp_path):
    peer("rnx2rtkp")
    products = day.product_flags([day.navigation, *day.tables])
    day.run(["network", day.station, *products, "--out", tmp_path / "corrections"])
    words = [*NARROWLANE, "virtual", *day.product_flags([tmp_path / "corrections", day.tables[1]])]

    def virtual(position, name, *more):
        window = "--start", "2021-09-22T06:31:00", "--end", "2021-09-22T06:32:00"
        command = [*words, f"--position={position}", *window, *more, "--out", tmp_path / name]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    for name in "a.rnx", "a.rtcm3":
        assert "60 epochs" in virtual(",".join(PLACE), name).stdout
    assert_rtklib_fixes(day, tmp_path / "a.rnx")
    *_, text = read_epochs(tmp_path / "a.rnx")
    *_, binary = StreamDecoder().feed((tmp_path / "a.rtcm3").read_bytes())
    assert math.dist(text.site.position_m, binary.site.position_m) < 1e-6
    assert sorted(text.phase_cycles) == pytest.approx(sorted(binary.phase_cycles), abs=0.003, rel=0)

    far = virtual("36.3,139.5,50", "b.rnx")
    assert "not within 50 km of any station; the nearest is 1" in far.stderr
    assert far.returncode == 1 and not (tmp_path / "b.rnx").exists()


def test_on_a_base_in_a_national_frame_rtklib_finds_the_rovers_national_coordinates(
    data, peer, tmp_path, benchmark_script
):
    """The network works in ITRF, and the rover's header is in ETRF2000, which is 0.87 m away."""
    peer("rnx2rtkp")
    folder, script = data / "paris-2023-313", benchmark_script("virtual_rtk")
    rover, navigation, antex = (
        script.plain_copy(each, tmp_path)
        for each in (
            folder / "obs/vity313z.23o.gz",
            folder / "nav/ignf313z.23n.gz",
            data / "tables/igs14.atx.gz",
        )
    )
    products = script.product_flags([navigation, folder / "coordinates.snx", antex])
    script.run(["network", folder / "obs/opmt313z.23o.gz", *products, "--out", tmp_path / "out"])
    header_m = np.array(read_header(rover).site.position_m)
    latitude, longitude, height_m = to_geodetic(header_m)
    position = f"--position={math.degrees(latitude) + 0.004},{math.degrees(longitude)},{height_m}"
    window = "--start", "2023-11-09T09:00:00", "--end", "2023-11-09T09:30:00"
    products, base = script.product_flags([tmp_path / "out", antex]), tmp_path / "base.rnx"
    script.run(["virtual", *products, position, *window, "--frame", "EPSG:7931", "--out", base])

    (tmp_path / "rtk.conf").write_text((folder / "rnx2rtkp.conf").read_text())
    errors_m = script.errors_of(script.TRIALS["paris"], 0, [rover, base, navigation], {}, header_m)
    assert np.isfinite(errors_m[:, 0]).sum() >= 40
    assert (np.nanmedian(errors_m, axis=0) < (0.02, 0.04)).all()
