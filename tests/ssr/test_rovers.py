"""Rovers on our streams: ours and RTKLIB's, on real observations with Wuhan's products."""

import gzip
import subprocess
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from typer.testing import CliRunner

from narrowlane.cli.main import app
from narrowlane.formats.outputs.correction_files import CorrectionFiles
from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.framing import Framer, frame
from narrowlane.formats.rtcm.ssr.messages import read_ssr
from narrowlane.formats.rtcm.ssr.supplement import is_supplement
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.solution import Status
from narrowlane.gnss.time import HOUR, MINUTE, SECOND, from_iso, to_iso
from narrowlane.receiver.bands import BandChoice
from narrowlane.replay.corrections import FileCorrections
from narrowlane.replay.rover import Window, solve
from narrowlane.rover.rover import Rover, RoverSettings
from narrowlane.ssr.sender import SsrSender
from simulated import ROVER_START, read_rows
from ssr_parts import Link, rtklib_position_m

START = from_iso("2020-01-01T01:00:00")
END, ROVER_END = START + 2 * HOUR, START + 40 * MINUTE
POINTS = {SsrFormat.IGS: OrbitPoint.ANTENNA, SsrFormat.RTCM: OrbitPoint.CENTRE_OF_MASS}


def only_gps(corrections):
    gps = corrections.satellites < 100
    return replace(take_rows(corrections, gps), ephemeris=take_rows(corrections.ephemeris, gps))


class Day:
    """BRUX. The IGS stream refers to GPS's broadcast ephemerides; others are fitted."""

    def __init__(self, data, folder):
        day, self.folder = data / "global-2020-001", folder
        self.antex, self.navigation = folder / "igs14.atx", folder / "brdc.nav"
        self.antex.write_bytes(gzip.decompress((data / "tables/igs14.atx.gz").read_bytes()))
        self.navigation.write_bytes(gzip.decompress((day / "nav/brdc0010.20n.gz").read_bytes()))
        wuhan = [path for path in (day / "wuhan").iterdir() if "ERP" not in path.name]
        self.products = read_products(
            [*wuhan, self.navigation, self.antex, day / "coordinates.snx"]
        )
        self.truth_m = self.products.coordinates["BRUX"].position_m
        epochs = read_epochs(next(day.glob("obs/BRUX*")), start=START)
        self.epochs = list(takewhile(lambda epoch: epoch.time < END, epochs))
        self.rinex = folder / "brux.obs"
        write_observations(self.rinex, self.epochs)
        source = FileCorrections(self.products)
        self.corrections = [
            source.at(time) if time < ROVER_END else only_gps(source.at(time))
            for time in range(START - MINUTE, END, 30 * SECOND)
        ]
        self.streams = {format: folder / f"{format}.rtcm3" for format in SsrFormat}
        for format, path in self.streams.items():
            known = self.products.ephemerides if format is SsrFormat.IGS else []
            products = replace(self.products, ephemerides=known)
            sender = SsrSender(products, format, POINTS[format], Notices(), fit_missing=True)
            path.write_bytes(b"".join(map(sender.encode, self.corrections)))

    def ppp(self, observations, *products, end=ROVER_END):
        given = [word for path in (*products, self.antex) for word in ("--products", path)]
        words = [
            "ppp",
            observations,
            *given,
            "--end",
            to_iso(end),
            "--out",
            self.folder / "out.csv",
        ]
        CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        rows = read_rows(self.folder / "out.csv")
        positions_m = np.array([[row["x_m"], row["y_m"], row["z_m"]] for row in rows], float)
        return positions_m, [row["status"] for row in rows]


@pytest.fixture(scope="module")
def day(data, tmp_path_factory):
    return Day(data, tmp_path_factory.mktemp("ssr"))


@pytest.fixture(scope="module")
def direct(day):
    """The streams lack GLONASS, since there are no ephemerides of it."""
    settings = RoverSettings(bands=BandChoice("GEC"))
    return list(solve(day.epochs, day.products, settings, Window(end=ROVER_END)))


def rms_m(first_m, second_m):
    return np.sqrt(np.mean(np.sum(np.subtract(first_m, second_m) ** 2, axis=1)))


@pytest.mark.parametrize("format", SsrFormat)
def test_ppp_on_our_stream_alone_fixes_and_agrees_with_the_files(day, direct, format):
    positions_m, statuses = day.ppp(day.rinex, day.streams[format])
    assert statuses[-30:] == ["fixed"] * 30
    assert rms_m(positions_m, [each.position_m for each in direct]) < 0.01


def test_ppp_on_a_capture_and_a_foreign_stream_without_phase_biases(day, direct, caplog):
    capture, stream, encoder = day.folder / "rover.bin", day.folder / "SSRA00.bin", StreamEncoder()
    capture.write_bytes(b"".join(map(encoder.encode, day.epochs[:60])))
    payloads = Framer().feed(day.streams[SsrFormat.IGS].read_bytes()[:600_000])
    messages = [(each, read_ssr(each)) for each in payloads if not is_supplement(each)]
    stream.write_bytes(b"".join(frame(p) for p, m in messages if m and not m.phases))
    positions_m, statuses = day.ppp(capture, stream, day.navigation)
    assert statuses == ["float"] * 60
    assert np.linalg.norm(positions_m[-1] - day.truth_m) < 0.3
    assert "rovers stay float while the SSR stream has no phase biases" in caplog.text
    assert "Galileo satellites are left out" in caplog.text


@pytest.mark.parametrize("format", SsrFormat)
def test_rtklib_computes_a_float_ppp_from_our_stream(day, peer, format):
    """With the stream's own ephemerides, which its post-processor wants in a RINEX file."""
    orbits = "brdc+ssrapc" if POINTS[format] is OrbitPoint.ANTENNA else "brdc+ssrcom"
    navigation, start = day.folder / f"{format}.nav", ["2020/01/01", "01:00:00"]
    command = [peer("convbin"), "-r", "rtcm3", "-tr", *start, "-n", navigation, day.streams[format]]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    inputs = day.rinex, navigation, day.streams[format]
    position_m = rtklib_position_m(peer("rnx2rtkp"), day.folder, orbits, day.antex, *inputs)
    print(f"\n{format}: {np.linalg.norm(position_m - day.truth_m):.3f} m")
    assert np.linalg.norm(position_m - day.truth_m) < 0.1


def test_rtklib_computes_a_float_ppp_from_our_files(day, peer):
    table = day.products.orbits[0]
    nodes = (table.times % (5 * MINUTE) == 0) & (table.times < END + HOUR)
    ours = table.satellites < 300  # RTKLIB 2.4.3 reads no SP3 file with over 85 satellites.
    window = replace(table, times=table.times[nodes], satellites=table.satellites[ours])
    with CorrectionFiles(day.folder / "files") as files:
        files.add_orbits(replace(window, position_m=table.position_m[nodes][:, ours]))
        for corrections in day.corrections:
            files.add(corrections)
        inputs = day.rinex, day.navigation, *files.save()[:2]
    position_m = rtklib_position_m(peer("rnx2rtkp"), day.folder, "precise", day.antex, *inputs)
    print(f"\nfiles: {np.linalg.norm(position_m - day.truth_m):.3f} m")
    assert np.linalg.norm(position_m - day.truth_m) < 0.1


def test_a_rover_on_our_simulated_network_agrees_through_the_stream(simulated):
    """With the network's own lane sigmas, counters and IFCB."""
    source, link = FileCorrections(simulated.products), Link(simulated.products)
    rovers = [Rover(simulated.products, RoverSettings(), Notices()) for _ in range(2)]
    pairs = []
    for epoch in simulated.epochs["ROOF"]:
        if -2 * MINUTE <= epoch.time - ROVER_START < 20 * MINUTE:
            given = source.at(epoch.time)
            received = link.carry(given)
            if epoch.time >= ROVER_START:
                pairs.append((rovers[0].step(epoch, given), rovers[1].step(epoch, received)))
    assert [each.status for each in pairs[-1]] == [Status.FIXED] * 2
    assert rms_m(*([pair[side].position_m for pair in pairs] for side in (0, 1))) < 0.01
