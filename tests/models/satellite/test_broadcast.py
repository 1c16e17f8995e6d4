import numpy as np
import pytest

from narrowlane.formats.products import read_products
from narrowlane.formats.rtcm.ephemerides import read_ephemeris, write_ephemeris
from narrowlane.gnss.systems import GLONASS
from narrowlane.gnss.time import DAY, MINUTE, from_iso
from narrowlane.models.satellite.broadcast import broadcast_at
from narrowlane.models.satellite.broadcast_fit import fit_to_ephemeris
from narrowlane.models.satellite.orbits import interpolate, motion_at
from narrowlane.ssr.ephemerides import EphemerisStore

TIME = from_iso("2016-01-05T06:05:00")


@pytest.fixture(scope="module")
def products(data):
    day = data / "europe-2016-005"
    return read_products([day / "final-orbits/gbm18782.sp3.gz", day / "nav"])


def errors(ephemerides, table, time):
    """Of position, velocity and clock, after a passage through RTCM."""
    sent = [read_ephemeris(write_ephemeris(each), TIME + DAY) for each in ephemerides]
    ours, precise = broadcast_at(sent, time), interpolate(table, time)
    rows = precise.satellites.searchsorted(ours.satellites)
    apart = np.linalg.norm(motion_at(ours, time) - motion_at(precise, time)[rows], axis=2)
    return apart[:, 0], apart[:, 1], np.abs(ours.clock_m - precise.clock_m[rows])


def test_broadcast_orbits_and_clocks_agree_with_final_ones(products):
    store = EphemerisStore()
    for ephemeris in products.ephemerides:
        store.add(ephemeris)
    served = interpolate(products.orbits[0], TIME).satellites.tolist()
    current = [found for each in served if (found := store.newest(each, TIME)) and found.healthy]
    assert {each.system for each in current} == set("GECR")
    # GLONASS's orbits are worse, and its clocks count from its own time.
    glonass = errors([each for each in current if each.glonass], products.orbits[0], TIME)
    assert glonass[0].size > 10 and glonass[0].max() < 12 and glonass[1].max() < 0.005
    current = [each for each in current if not each.glonass]
    geostationary = np.array([each.satellite == 205 for each in current])
    position_m, velocity_m_s, clock_m = errors(current, products.orbits[0], TIME)
    assert position_m[~geostationary].max() < 5 and position_m[geostationary].item() < 15
    assert velocity_m_s.max() < 0.003 and clock_m.max() < 15


def test_a_fit_to_one_moment_holds_until_the_next_and_takes_no_real_issue(products):
    precise = interpolate(products.orbits[0], TIME)
    rows = np.flatnonzero(~np.isnan(precise.clock_m) & (precise.satellites // 100 != GLONASS.index))
    fitted = [fit_to_ephemeris(precise, row) for row in rows]
    assert errors(fitted, products.orbits[0], TIME)[0].max() < 0.1
    assert errors(fitted, products.orbits[0], TIME + 25 * MINUTE)[0].max() < 15
    real = {(each.system, each.iod & 0xFF) for each in products.ephemerides}
    assert not real & {(each.system, each.iod) for each in fitted}
