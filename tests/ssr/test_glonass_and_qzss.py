"""SSR of GLONASS and QZSS on their real ephemerides, read by ourselves and by RTKLIB."""

import gzip
import subprocess
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.time import MINUTE, SECOND, to_datetime
from narrowlane.replay.corrections import FileCorrections
from narrowlane.replay.rover import Window, solve
from narrowlane.rover.options import RoverOptions
from ssr_parts import RTKLIB_OPTIONS, Link

DAYS = {
    "R": ("esbc-2020-177", ["*_MN.rnx.gz", "GRG*177*"], "*_MO.crx.gz", slice(120, 240)),
    "J": ("kamakura-2021-265", ["nav/*", "code/*"], "obs/3034*", slice(0, 120, 10)),
}


class Day:
    def __init__(self, data, letter, folder):
        name, patterns, observations, rows = DAYS[letter]
        self.letter, self.folder, self.antex = letter, folder, folder / "igs14.atx"
        self.antex.write_bytes(gzip.decompress((data / "tables/igs14.atx.gz").read_bytes()))
        files = [path for pattern in patterns for path in (data / name).glob(pattern)]
        self.products = read_products([*files, self.antex])
        self.systems = "GJ" if letter == "J" else "R"
        epochs = read_epochs(next((data / name).glob(observations)), systems=self.systems)
        self.epochs = list(islice(epochs, rows.start, rows.stop, rows.step))
        self.links, self.pairs = {}, {}
        source = FileCorrections(self.products, None, self.systems)
        times = [self.epochs[0].time - MINUTE, self.epochs[0].time - 30 * SECOND]
        sent = [source.at(time) for time in times + [each.time for each in self.epochs]]
        own = [each for each in self.products.ephemerides if each.system in self.systems]
        for format in SsrFormat:
            products = replace(self.products, ephemerides=own)
            link = self.links[format] = Link(products, format, OrbitPoint.CENTRE_OF_MASS, False)
            self.pairs[format] = [(each, link.carry(each)) for each in sent]

    def by_rtklib(self, peer, format, *options):
        """Give the last solution's words. The ephemerides too are taken from our stream."""
        stream, navigation, out = (self.folder / n for n in ("ssr.rtcm3", "ssr.nav", "out.pos"))
        stream.write_bytes(b"".join(self.links[format].sent))
        when = f"{to_datetime(self.epochs[0].time):%Y/%m/%d %H:%M:%S}".split()
        command = [peer("convbin"), "-r", "rtcm3", "-tr", *when, "-n", navigation, stream]
        subprocess.run(command, check=True, capture_output=True)
        write_observations(self.folder / "rover.obs", self.epochs)
        text = RTKLIB_OPTIONS.format(orbits="brdc+ssrcom", antex=self.antex)
        (self.folder / "conf").write_text(text + "\n".join(options) + "\n")
        inputs = self.folder / "rover.obs", navigation, stream
        command = [peer("rnx2rtkp"), "-k", self.folder / "conf", "-o", out, *inputs]
        subprocess.run(command, check=True, capture_output=True)
        return out.read_text().splitlines()[-1].split()


@pytest.fixture(scope="module")
def glonass(data, tmp_path_factory):
    return Day(data, "R", tmp_path_factory.mktemp("glonass"))


@pytest.fixture(scope="module")
def qzss(data, tmp_path_factory):
    return Day(data, "J", tmp_path_factory.mktemp("qzss"))


@pytest.mark.parametrize("format", SsrFormat)
@pytest.mark.parametrize(("name", "index", "fewest"), [("glonass", 3, 6), ("qzss", 4, 3)])
def test_orbits_clocks_and_code_biases_come_back(request, name, index, fewest, format):
    for sent, received in request.getfixturevalue(name).pairs[format]:
        own = received.satellites // 100 == index
        rows = sent.satellites.searchsorted(received.satellites[own])
        assert received.time == sent.time and rows.size >= fewest
        ours, theirs = sent.ephemeris, received.ephemeris
        assert theirs.orbit_m[own, 0] == pytest.approx(ours.orbit_m[rows, 0], abs=1e-3)
        assert theirs.clock_m[own] == pytest.approx(ours.clock_m[rows], abs=1e-3)
        biases_m = received.code_bias_m[own, :2, 0], sent.code_bias_m[rows, :2, 0]
        np.testing.assert_allclose(*biases_m, atol=0.006)


@pytest.mark.parametrize("format", SsrFormat)
def test_rtklib_computes_a_ppp_on_glonass_alone_from_our_stream(glonass, peer, format):
    """This checks the orbits' integration, the IOD, the time and the relativistic term."""
    settings = RoverOptions().settings("static", "R")
    *_, ours = solve(glonass.epochs, glonass.products, settings, Window())
    words = glonass.by_rtklib(peer, format, "pos1-navsys=4")
    assert words[5] == "6" and int(words[6]) >= 5
    assert np.linalg.norm(np.array(words[2:5], float) - ours.position_m) < 0.15


@pytest.mark.parametrize("format", SsrFormat)
def test_rtklib_takes_the_qzss_satellites_from_our_stream(qzss, peer, format):
    alone, both = (
        qzss.by_rtklib(peer, format, f"pos1-navsys={systems}", "pos1-posmode=single")
        for systems in (1, 17)
    )
    assert int(both[6]) >= int(alone[6]) + 3
    assert np.linalg.norm(np.array(both[2:5], float) - np.array(alone[2:5], float)) < 3
