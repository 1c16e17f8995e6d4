"""A rover with GLONASS as float, on real observations and Wuhan's products."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.gnss.broadcast import BroadcastEphemeris, GlonassState
from narrowlane.gnss.channels import known_channels
from narrowlane.gnss.solution import Status
from narrowlane.gnss.time import from_iso
from narrowlane.replay.rover import Window, solve
from narrowlane.rover.options import RoverOptions

START = from_iso("2020-01-01T12:00:00")


@pytest.fixture(scope="module")
def products(data):
    day = data / "global-2020-001"
    return read_products([day / "wuhan", day / "coordinates.snx", data / "tables/igs14.atx.gz"])


@pytest.fixture(scope="module")
def epochs(data):
    path = next(data.glob("global-2020-001/obs/ALGO*"))
    return list(islice(read_epochs(path, start=START), 50))


def run(epochs, products, systems="GR", **options):
    settings = RoverOptions(**options).settings("kinematic", systems)
    return list(solve(epochs, products, settings, Window()))


def error_m(solution, products):
    return np.linalg.norm(solution.position_m - products.coordinates["ALGO"].position_m)


def test_glonass_hastens_the_fix_of_gps_and_is_never_fixed_itself(epochs, products):
    alone, both = run(epochs, products, "G"), run(epochs, products)
    counts = [sum(each.status == Status.FIXED for each in found) for found in (alone, both)]
    assert counts[1] > counts[0] + 10
    assert error_m(both[-1], products) < 0.05
    assert (both[-1].satellites // 100 == 3).sum() >= 5
    assert all(each.fixed_satellites.max(initial=0) < 100 for each in both)


@pytest.mark.parametrize("model", ["uncombined", "df"])
def test_code_biases_of_a_metre_per_channel_hardly_move_the_position(epochs, products, model):
    def biased(epoch):
        channels = known_channels(epoch.glonass_channels)
        bias_m = [0.2 * channels.get(each, 0) for each in epoch.satellites.tolist()]
        return replace(epoch, code_m=epoch.code_m + bias_m)

    plain, moved = (
        run(e, products, model=model, fixing="none") for e in (epochs, map(biased, epochs))
    )
    assert np.linalg.norm(moved[10].position_m - plain[10].position_m) < 0.05


def test_channels_come_from_navigation_data_or_their_lack_is_told(epochs, products, caplog):
    bare = [replace(each, glonass_channels=()) for each in epochs[:3]]
    assert run(bare, products)[-1].satellites.max() < 100
    assert "add a GLONASS navigation file" in caplog.text

    ephemerides = [
        BroadcastEphemeris.of_glonass(each, 1, 0, START, (0, 0), GlonassState(channel, *np.eye(3)))
        for each, channel in known_channels(epochs[0].glonass_channels).items()
    ]
    found = run(bare, replace(products, ephemerides=ephemerides))[-1]
    assert found.position_m == pytest.approx(run(epochs[:3], products)[-1].position_m, abs=1e-6)
