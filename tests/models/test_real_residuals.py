"""Real observations minus the models, at known coordinates with Wuhan University's products."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.signals import (
    BAND_COLUMN,
    FREQUENCY_HZ,
    TRACKING_RANK,
    WAVELENGTH_M,
    ionosphere_free,
)
from narrowlane.gnss.systems import SATELLITE_LIMIT, Family, OrbitKind
from narrowlane.gnss.time import HOUR, MINUTE, SECOND
from narrowlane.models.receiver import ReceiverModel
from narrowlane.models.satellite.attitude import YawSteering, attitude
from narrowlane.models.satellite.clocks import clocks_at, merge_clocks
from narrowlane.models.satellite.orbits import OrbitInterpolator, merge_orbits
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.models.satellite.yaw import Yaw, nominal_yaw, orbit_normal
from narrowlane.receiver.signal_selection import nominal_cycles

STEP = 2 * MINUTE
SHARES = ("solid_tide_m", "ocean_loading_m", "relativity_m")
BAND_SHARES = ("wind_up_m", "satellite_antenna_m", "receiver_antenna_m")


def load_products(data):
    day, tables = data / "global-2020-001", data / "tables"
    files = [tables / "igs14.atx.gz", tables / "OceanLoading.blq.gz", day / "coordinates.snx"]
    return read_products(
        [*files, *(path for path in day.glob("wuhan/*") if "BIA" not in path.name)]
    )


def clock_pairs(epoch):
    """Code and phase in metres by satellite id and band, from the preferred tracking."""
    code_m, phase_m = np.full((2, SATELLITE_LIMIT, 2), np.nan)
    systems = epoch.satellites // 100
    columns, ranks = BAND_COLUMN[systems, epoch.signals], TRACKING_RANK[systems, epoch.signals]
    usable = np.flatnonzero((columns >= 0) & (columns < 2) & np.isfinite(epoch.phase_cycles))
    rows = usable[np.argsort(-ranks[usable], kind="stable")]
    cells = epoch.satellites[rows], columns[rows]
    code_m[cells] = epoch.code_m[rows]
    phase_m[cells] = nominal_cycles(epoch)[rows] * WAVELENGTH_M[systems[rows], columns[rows]]
    return code_m, phase_m


def epochs_with_arcs(path, systems):
    """Arcs are cut by the geometry-free phase alone, so that no step in a model can hide."""
    arcs, previous_m = np.arange(SATELLITE_LIMIT), np.nan
    for epoch in read_epochs(path, systems=systems):
        code_m, phase_m = clock_pairs(epoch)
        geometry_free_m = phase_m[:, 0] - phase_m[:, 1]
        arcs = arcs + SATELLITE_LIMIT * ~(np.abs(geometry_free_m - previous_m) < 0.04)
        previous_m = geometry_free_m
        if epoch.time % STEP == 0:
            yield epoch, code_m, phase_m, arcs


def station_day(data, products, station, systems="GEC"):
    """One row per satellite and epoch above 10 degrees, without geostationary satellites."""
    orbits, clocks = OrbitInterpolator(merge_orbits(products.orbits)), merge_clocks(products.clocks)
    satellite_model, model, parts = SatelliteStateModel(products.antennas, Notices()), None, []
    known = products.coordinates[station]
    for epoch, code_m, phase_m, arcs in epochs_with_arcs(
        next(data.glob(f"global-2020-001/obs/{station}*")), systems
    ):
        model = model or ReceiverModel(epoch.site, products, Notices())
        ephemeris = orbits.at(epoch.time)
        ephemeris.clock_m[:], ephemeris.clock_rate_m_s[:] = clocks_at(
            clocks, epoch.time, ephemeris.satellites
        )
        satellite_states = satellite_model.at(ephemeris, epoch.time)
        whole = np.isfinite(
            (code_m + phase_m)[satellite_states.satellites].sum(axis=1) + satellite_states.clock_m
        )
        rows = np.flatnonzero(whole & (satellite_states.orbit_kind != OrbitKind.GEOSTATIONARY))
        ids, systems = satellite_states.satellites[rows], satellite_states.satellites[rows] // 100
        marker_m = known.position_m + known.velocity_m_s * (epoch.time - known.time) / SECOND
        terms = model.terms(satellite_states, rows, code_m[ids, 0], marker_m)
        hz = FREQUENCY_HZ[systems, :2]
        wide_lane_m = np.diff(hz * phase_m[ids])[:, 0] / np.diff(hz)[:, 0]
        part = {
            "time": np.full(ids.size, epoch.time),
            "satellite": ids,
            "arc": arcs[ids],
            "family": satellite_states.family[rows],
            "beta_deg": np.degrees(satellite_states.beta_rad[rows]),
            "sun_cosine": -satellite_states.body_axes[rows, 2]
            @ satellite_states.sun_m
            / np.linalg.norm(satellite_states.sun_m),
            "uncertain": satellite_states.attitude_uncertain[rows],
            "elevation_rad": terms.elevation_rad,
            "mapping": terms.troposphere_mapping,
            "residual_m": ionosphere_free(phase_m[ids] - terms.phase_m[:, :2], systems),
            "code_minus_phase_m": np.average(code_m[ids], axis=1, weights=hz) - wide_lane_m,
            "code_variation_m": np.average(terms.code_variation_m[:, :2], axis=1, weights=hz),
            **{name: getattr(terms, name) for name in SHARES},
            **{name: ionosphere_free(getattr(terms, name), systems) for name in BAND_SHARES},
        }
        parts.append(
            {key: each[terms.elevation_rad > np.radians(10)] for key, each in part.items()}
        )
    return SimpleNamespace(**{key: np.concatenate([p[key] for p in parts]) for key in parts[0]})


def indicators(labels):
    _, columns = np.unique(labels, return_inverse=True)
    return sparse.csr_array((np.ones(columns.size), (np.arange(columns.size), columns)))


def left_over(day, values_m):
    """After a clock per epoch, a constant per arc, hourly wet delays and 6-hourly gradients."""
    hours = (day.time - day.time[0]) / HOUR
    blocks = [indicators(day.time), indicators(day.arc)]
    for mapping, spacing in zip(day.mapping.T, (1, 6, 6), strict=True):
        hats = np.maximum(1 - np.abs(hours[:, None] / spacing - np.arange(24 // spacing + 1)), 0)
        blocks.append(sparse.csr_array(mapping[:, None] * hats))
    design = sparse.hstack(blocks, format="csr")
    weighted = design.T * np.sin(day.elevation_rad) ** 2
    normal = (weighted @ design + 1e-9 * sparse.eye_array(design.shape[1])).tocsc()
    for _ in range(3):  # The ambiguities are huge, so refine.
        values_m = values_m - design @ spsolve(normal, weighted @ values_m)
    return values_m


def rms(values):
    return np.sqrt(np.mean(values**2))


def in_turn(day):
    return (np.abs(day.sun_cosine) > np.cos(np.radians(14))) & ~day.uncertain


@pytest.fixture(scope="module")
def products(data):
    return load_products(data)


@pytest.fixture(scope="module")
def day(data, products):
    return station_day(data, products, "ABMF")


@pytest.fixture(scope="module")
def residuals_m(day):
    return left_over(day, day.residual_m)


@pytest.mark.parametrize("family", list(Family)[:4])
def test_phase_residuals_are_at_the_centimetre(day, residuals_m, family):
    own_m = residuals_m[day.family == family]
    print(f"{family.name}: {1000 * rms(own_m):.1f} mm RMS of {own_m.size}")
    assert own_m.size > 400
    assert rms(own_m) < 0.02


def test_glonass_phases_are_at_the_centimetre_too(data, products):
    day = station_day(data, products, "ABMF", "GR")
    own_m = left_over(day, day.residual_m)[day.family == Family.GLONASS]
    assert own_m.size > 400 and rms(own_m) < 0.02


@pytest.mark.parametrize("share", SHARES + BAND_SHARES)
def test_the_data_ask_for_each_term_at_its_size_and_sign(day, residuals_m, share):
    signature_m = left_over(day, getattr(day, share))
    scale = 1 + signature_m @ residuals_m / (signature_m @ signature_m)
    assert scale == pytest.approx(1, abs=0.3 if share == "ocean_loading_m" else 0.1)


def test_yaw_laws_keep_turning_satellites_as_good_as_the_rest(data, products, monkeypatch):
    def turning_and_other_rms_m():
        day = station_day(data, products, "BRUX")
        residuals_m = left_over(day, day.residual_m)
        return rms(residuals_m[in_turn(day)]), rms(residuals_m[~in_turn(day)])

    turning_m, other_m = turning_and_other_rms_m()

    def never_turning(motion, bodies, steering):
        nominal = [
            law if law is orbit_normal else lambda sun: Yaw(nominal_yaw(sun))
            for law in steering.laws
        ]
        return attitude(motion, bodies, YawSteering(nominal))

    monkeypatch.setattr("narrowlane.models.satellite.states.attitude", never_turning)
    nominal_m, _ = turning_and_other_rms_m()
    print(f"in turns {1000 * turning_m:.1f} mm, with nominal yaw {1000 * nominal_m:.1f} mm")
    assert turning_m < 1.2 * other_m < 0.006
    assert turning_m < 0.8 * nominal_m


def test_beidou_2_code_varies_with_elevation_as_modelled(day):
    own = day.family == Family.BEIDOU_2
    arcs = indicators(day.arc[own])
    observed_m, modelled_m = (
        values_m[own] - arcs @ (arcs.T @ values_m[own] / arcs.sum(axis=0))
        for values_m in (day.code_minus_phase_m, day.code_variation_m)
    )
    assert observed_m @ modelled_m / (modelled_m @ modelled_m) == pytest.approx(1, abs=0.2)
    assert not day.code_variation_m[~own].any()
