import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from models import made_up_satellites as truth
from models.made_up_satellites import START, antenna, catalogue, orbit_table
from narrowlane.gnss.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, LIGHT_SPEED_M_S
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.frames import Geodetic, local_axes, to_earth_fixed
from narrowlane.gnss.observations import Site
from narrowlane.gnss.products import EarthRotationTable, OceanLoading, Products
from narrowlane.gnss.signals import WAVELENGTH_M, ionosphere_free
from narrowlane.gnss.time import DAY, SECOND
from narrowlane.models.receiver import ReceiverModel
from narrowlane.models.satellite.orbits import interpolate
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.models.site.ocean_loading import LoadingWaves
from narrowlane.models.site.solid_tide import solid_tide

SATELLITES = (*range(1, 13), *range(101, 107), *range(201, 207))
ROWS = np.arange(len(SATELLITES))
CODE_M = np.full(ROWS.size, 2.3e7)
TABLE = orbit_table(SATELLITES)
PLACE = Geodetic(0.8, 0.3, 200.0)
MARKER_M = to_earth_fixed(PLACE)
PATTERN_M = np.random.default_rng(1).normal(0, 0.005, (12, 10))[[*range(12), 0]]
CHOKE_RING = antenna(
    "CHOKE           NONE", {"G01": (0.01, 0.02, 0.09), "G02": (0.0, 0.0, 0.12)}, PATTERN_M
)
PRODUCTS = Products(antennas=catalogue(SATELLITES, CHOKE_RING))
SITE = Site("TEST00XYZ", antenna=CHOKE_RING.name)
STATE_MODEL = SatelliteStateModel(PRODUCTS.antennas, Notices())


def states_at(seconds):
    time = START + round(seconds * SECOND)
    return STATE_MODEL.at(interpolate(TABLE, time), time)


STATES = states_at(3730)


def run(site=SITE, products=PRODUCTS, marker_m=MARKER_M, satellite_states=STATES, **options):
    notices = Notices()
    terms = ReceiverModel(site, products, notices, **options).terms(
        satellite_states, ROWS, CODE_M, marker_m
    )
    return terms, "\n".join(notices.take())


def loading(north_km=None):
    place = (None, None) if north_km is None else (0.3 - math.tau, 0.8 + north_km / 6370)
    return OceanLoading(np.full((3, 11), 0.005), np.ones((3, 11)), *place)


@pytest.mark.parametrize("receiver_clock_s", [0.0, 1e-3, -0.02])
def test_range_clock_and_relativity_match_an_inertial_solution(receiver_clock_s):
    receiver_m = truth.about_z(EARTH_ROTATION_RAD_S * 3600) @ MARKER_M
    ranges_m, clocks_m, periodic_m = np.zeros((3, ROWS.size))
    for row, satellite in enumerate(SATELLITES):
        for _ in range(5):
            sent_s = 3600 - ranges_m[row] / LIGHT_SPEED_M_S
            ranges_m[row] = np.linalg.norm(truth.inertial_m(satellite, sent_s) - receiver_m)
        clocks_m[row] = (truth.CLOCK_S + truth.CLOCK_RATE * sent_s) * LIGHT_SPEED_M_S
        # IS-GPS-200's form: F e sqrt(A) sin(E).
        size = -4.442807633e-10 * truth.ECCENTRICITY * math.sqrt(truth.SEMI_MAJOR_AXIS_M)
        periodic_m[row] = size * math.sin(truth.eccentric_anomaly(satellite, sent_s))
    periodic_m *= LIGHT_SPEED_M_S
    code_m = ranges_m - clocks_m - periodic_m + receiver_clock_s * LIGHT_SPEED_M_S
    model = ReceiverModel(SITE, PRODUCTS, Notices())
    terms = model.terms(states_at(3600 + receiver_clock_s), ROWS, code_m, MARKER_M)
    assert terms.geometric_m == pytest.approx(ranges_m, abs=1e-5, rel=0)
    assert terms.satellite_clock_m == pytest.approx(-clocks_m, abs=1e-6, rel=0)
    for row in np.flatnonzero(terms.elevation_rad > 0):
        ray_m = np.linspace(MARKER_M, MARKER_M + terms.line_of_sight[row] * ranges_m[row], 2000)
        potential = EARTH_GM_M3_S2 * np.mean(1 / np.linalg.norm(ray_m, axis=1))
        shapiro_m = 2 * potential * ranges_m[row] / LIGHT_SPEED_M_S**2
        assert terms.relativity_m[row] == pytest.approx(shapiro_m - periodic_m[row], abs=2e-5)


def test_the_sums_hold_every_share():
    pole = EarthRotationTable(np.array([START]), *np.full((3, 1), 1e-6))
    products = replace(PRODUCTS, ocean_loading={"TEST": loading()}, earth_rotation=pole)
    terms, said = run(replace(SITE, eccentricity_enu_m=(0.1, 0.2, 0.3)), products)
    assert "left out" not in said
    names = [name for name in terms._fields if name.endswith("_m")][:-2]
    names += ["solid_tide_m", "ocean_loading_m", "pole_tide_m", "eccentricity_m"]
    names.remove("displacements_m")
    names.remove("zenith_delay_m")
    shares = {name: getattr(terms, name).reshape(ROWS.size, -1) for name in names}
    assert all(np.abs(share).max() > 1e-4 for share in shares.values())
    total_m = sum(shares.values())
    assert terms.code_m == pytest.approx(total_m - terms.wind_up_m, abs=1e-7, rel=0)
    assert terms.phase_m == pytest.approx(total_m - terms.code_variation_m, abs=1e-7, rel=0)


def test_displacements_change_the_range_as_moving_the_marker_does():
    products = replace(PRODUCTS, ocean_loading={"TEST": loading()})
    terms, _ = run(replace(SITE, eccentricity_enu_m=(0.3, -0.2, 1.5)), products)
    for share_m, shift_m in [
        (terms.eccentricity_m, [0.3, -0.2, 1.5] @ local_axes(PLACE)),
        (terms.solid_tide_m, solid_tide(MARKER_M, STATES.sun_m, STATES.moon_m, STATES.time)),
        (
            terms.ocean_loading_m,
            LoadingWaves(loading()).displacement(STATES.time) @ local_axes(PLACE),
        ),
    ]:
        moved, _ = run(marker_m=MARKER_M + shift_m)
        assert share_m == pytest.approx(moved.geometric_m - terms.geometric_m, abs=1e-4)


def test_receiver_antenna_follows_azimuth_and_elevation():
    terms, _ = run()
    azimuth, elevation = terms.azimuth_rad, terms.elevation_rad
    grid = RegularGridInterpolator((np.linspace(0, math.tau, 13), CHOKE_RING.angles_rad), PATTERN_M)
    pattern_m = grid((azimuth, math.pi / 2 - np.maximum(elevation, 0)))
    level_m = (0.01 * np.cos(azimuth) + 0.02 * np.sin(azimuth)) * np.cos(elevation)
    expected_m = pattern_m - level_m - 0.09 * np.sin(elevation)
    assert terms.receiver_antenna_m[:, 0] == pytest.approx(expected_m, abs=1e-12)


def test_satellite_antenna_moves_the_end_of_the_range():
    slope = antenna("BLOCK IIF", {"G01": (0.4, -0.1, 1.5)}, [[0.0, 0.017]], last_angle_deg=17)
    antennas = replace(PRODUCTS.antennas, satellites={each: [slope] for each in SATELLITES})
    satellite_states = SatelliteStateModel(antennas, Notices()).at(
        interpolate(TABLE, STATES.time), STATES.time
    )
    terms, _ = run(satellite_states=satellite_states)
    ray_m = satellite_states.position_m - MARKER_M
    range_m = np.linalg.norm(ray_m, axis=1)
    cosine = (
        np.vecdot(ray_m, satellite_states.position_m)
        / range_m
        / np.linalg.norm(satellite_states.position_m, axis=1)
    )
    moved_m = np.linalg.norm(ray_m + [0.4, -0.1, 1.5] @ satellite_states.body_axes, axis=1)
    expected_m = moved_m - range_m + np.degrees(np.arccos(cosine)) / 1000
    assert terms.satellite_antenna_m[:, 0] == pytest.approx(expected_m, abs=2e-5)


def test_wind_up_matches_the_coupling_of_circular_antennas():
    """Beyerle's (2009) view: the phase of a right-hand field, projected across the ray."""
    terms, _ = run()
    east, north, _ = local_axes(PLACE)
    for row in np.flatnonzero(terms.elevation_rad > 0):
        ray, field = (
            terms.line_of_sight[row],
            STATES.body_axes[row, 0] - 1j * STATES.body_axes[row, 1],
        )
        field -= ray * (ray @ field)
        field -= 1j * np.cross(-ray, field)
        cycles = -np.angle(field @ (north - 1j * east).conj()) / math.tau
        wavelength_m = WAVELENGTH_M[SATELLITES[row] // 100, :3]
        assert terms.wind_up_m[row, :3] == pytest.approx(cycles * wavelength_m, abs=1e-9)


def test_history_changes_nothing_but_whole_wind_up_cycles():
    model = ReceiverModel(SITE, PRODUCTS, Notices())
    model.wind_up_cycles[:] = 3.0
    history = []
    for seconds in range(10, 3731, 60):
        old = model.terms(states_at(seconds), ROWS, CODE_M, MARKER_M + (3730 - seconds))
        history.append(model.wind_up_cycles[list(SATELLITES)])
    fresh, _ = run()
    assert np.array_equal(old.code_m, fresh.code_m)
    assert np.abs(np.diff(history, axis=0))[:, fresh.elevation_rad > 0].max() < 0.1
    cycles = (old.wind_up_m - fresh.wind_up_m)[:12, 0] / WAVELENGTH_M[0, 0]
    assert cycles == pytest.approx(cycles.round()) and cycles.min() > 1


def test_antennas_can_be_kept_out_of_the_wide_lane():
    usual, plain = run()[0], run(antenna_in_wide_lane=False)[0]
    systems = np.array(SATELLITES) // 100
    assert np.ptp(plain.receiver_antenna_m + plain.satellite_antenna_m, axis=1).max() == 0
    assert ionosphere_free(plain.phase_m, systems) == pytest.approx(
        ionosphere_free(usual.phase_m, systems), abs=1e-7, rel=0
    )


@pytest.mark.parametrize("height_m", [-500, 0, 20_000, -6e6])
@pytest.mark.parametrize("latitude_rad", [-math.pi / 2, 0.0, 0.8])
def test_everything_is_finite_anywhere(latitude_rad, height_m):
    terms, _ = run(marker_m=to_earth_fixed(Geodetic(latitude_rad, math.pi, height_m)))
    assert (terms.elevation_rad < 0).any()
    assert all(np.isfinite(term).all() for term in terms)


def test_no_satellites_give_empty_terms():
    model = ReceiverModel(SITE, PRODUCTS, Notices())
    assert model.terms(STATES, ROWS[:0], CODE_M[:0], MARKER_M).phase_m.shape == (0, 5)


def test_a_missing_clock_spoils_only_the_clock_and_the_sums():
    terms, _ = run(satellite_states=replace(STATES, clock_m=np.full(ROWS.size, np.nan)))
    spoilt = [name for name, term in terms._asdict().items() if np.isnan(term).any()]
    assert spoilt == ["satellite_clock_m", "code_m", "phase_m"]


@pytest.mark.parametrize(
    ("name", "calibrated", "notice"),
    [
        ("choke", True, None),
        ("CHOKE NONE", True, None),
        ("CHOKE           SCIS", True, "with that radome"),
        ("OTHER           NONE", False, "NO ANTENNA CALIBRATION"),
        ("", False, "no antenna is named"),
        ("ADVNULLANTENNA  NONE", False, "ADVNULLANTENNA gets no calibration"),
        ("GPPNULLANTENNA", False, "GPPNULLANTENNA gets no calibration"),
    ],
)
def test_antenna_names(name, calibrated, notice):
    terms, said = run(replace(SITE, antenna=name))
    assert terms.receiver_antenna_m.any() == calibrated
    assert notice in said if notice else SITE.name not in said


def test_the_antenna_can_change():
    model = ReceiverModel(Site(), PRODUCTS, Notices())
    assert not model.borrowed_hz.any()
    model.site = SITE
    assert np.array_equal(model.terms(STATES, ROWS, CODE_M, MARKER_M).code_m, run()[0].code_m)
    assert model.borrowed_hz[:, :2] == pytest.approx(
        np.array([[0, 0], [0, 51.15e6], [14.322e6, 40.92e6], [26.58e6, 18.4e6], [0, 0]])
    )


def test_only_bands_in_use_are_reported_as_borrowing():
    notices, observed = Notices(), np.zeros((18, 5), bool)
    observed[:, :2] = True
    model = ReceiverModel(SITE, PRODUCTS, notices)
    for _ in range(2):
        model.terms(STATES, ROWS[:18], CODE_M[:18], MARKER_M, observed)
    (notice,) = [each for each in notices.take() if "borrow" in each]
    assert notice.endswith(": Galileo E5a from L2")


@pytest.mark.parametrize(
    ("entries", "notice"),
    [
        ({"TEST": loading()}, None),
        ({"TEST": loading(1), "NEAR": loading(900)}, None),
        ({"TEST": loading(900), "NEAR": loading(8)}, None),
        ({"TEST": loading(900)}, "TEST is over 10 km away"),
        ({"NEAR": loading(12), "LOST": loading()}, "no BLQ entry"),
        ({}, "no BLQ file"),
    ],
)
def test_choice_of_ocean_loading(entries, notice):
    terms, said = run(products=replace(PRODUCTS, ocean_loading=entries))
    assert terms.ocean_loading_m.any() == (notice is None)
    assert notice in said if notice else "Ocean" not in said


def test_the_pole_tide_needs_a_pole_of_about_that_day():
    stale = EarthRotationTable(np.array([START - 100 * DAY]), *np.full((3, 1), 1e-6))
    for pole, cause in ((None, "no Earth rotation"), (stale, "does not cover")):
        terms, said = run(products=replace(PRODUCTS, earth_rotation=pole))
        assert not terms.pole_tide_m.any()
        assert said.count(cause) == 1
