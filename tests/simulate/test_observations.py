import subprocess
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import brentq

from narrowlane.gnss.constants import EARTH_ROTATION_RAD_S, LIGHT_SPEED_M_S
from narrowlane.gnss.corrections import WIDE_LANE
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COLUMN, FREQUENCY_HZ, WAVELENGTH_M, ionosphere_free
from narrowlane.gnss.systems import Family
from narrowlane.gnss.time import DAY, HOUR, MINUTE, SECOND
from narrowlane.models.receiver import ReceiverModel
from narrowlane.models.satellite.orbits import interpolate
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.simulate import Scenario, Simulation, Spread
from narrowlane.simulate.families import SIMULATED_FAMILIES

MILLISECOND_M = LIGHT_SPEED_M_S / 1000
QUIET = Scenario(
    duration=90 * MINUTE,
    interval=3 * MINUTE,
    phase_noise_m=0,
    code_noise_m=0,
    code_multipath_m=0,
    slips_per_hour=2,
    product_error_scale=0,
)


def phases(scenario, name="SM01", count=3):
    epochs = islice(Simulation(scenario).epochs(name), count)
    return np.concatenate([epoch.phase_cycles for epoch in epochs])


def modelled(simulation, name):
    """Each epoch with the estimators' model of it, from the orbit files and the true clocks."""
    products, receiver = simulation.products(), simulation.receiver(name)
    models = SatelliteStateModel(products.antennas, Notices())
    model = ReceiverModel(receiver.place.site, products, Notices())
    for seen in receiver.observe():
        time = seen.epoch.time
        ephemeris = interpolate(products.orbits[0], time)
        states = models.at(replace(ephemeris, clock_m=simulation.satellites.clock_m(time)), time)
        rows = states.satellites.searchsorted(seen.satellites)
        yield seen, rows, model.terms(states, rows, seen.code_m[:, 0], receiver.position_m(time))


def test_the_seed_decides_the_data_and_the_duration_does_not():
    assert np.array_equal(phases(Scenario()), phases(Scenario(duration=30 * DAY)))
    assert phases(Scenario())[0] != phases(Scenario(seed=2))[0]


def test_another_process_makes_the_same_data():
    program = (
        "from narrowlane.simulate import *;"
        "print(next(Simulation(Scenario()).epochs('SM01')).phase_cycles[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], timeout=120)
    assert float(printed) == phases(Scenario())[0]


def test_a_receiver_does_not_depend_on_what_was_read_before():
    simulation = Simulation(QUIET)
    list(simulation.epochs("SM02"))
    for _ in range(2):
        assert np.array_equal(next(simulation.epochs("SM01")).phase_cycles, phases(QUIET, count=1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"interval": 0}, "interval"),
        ({"stations": 0}, "stations"),
        ({"systems": "R"}, "systems"),
        ({"code_noise_m": -1.0}, "code_noise_m"),
    ],
)
def test_a_bad_scenario_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        Scenario(**change)


def test_an_unknown_receiver_is_refused_at_once():
    with pytest.raises(InputError, match=r"none of the receivers SM01, .* TRAC"):
        Simulation(QUIET).epochs("BRUX")


def test_each_family_sends_its_bands():
    simulation = Simulation(QUIET)
    epoch, truth = next(simulation.epochs("ROOF")), simulation.satellites
    family = truth.family[truth.satellites.searchsorted(epoch.satellites)]
    bands = BAND_COLUMN[system_index(epoch.satellites), epoch.signals]
    assert [sorted(set(bands[family == each])) for each in SIMULATED_FAMILIES] == [
        list(range(count)) for count in (3, 5, 3, 5)
    ]
    assert np.isfinite(epoch.code_m + epoch.phase_cycles).all()


def test_a_global_network_sees_every_satellite_of_the_chosen_systems():
    simulation = Simulation(replace(QUIET, spread=Spread.GLOBAL, stations=12, systems="GE"))
    seen = [next(simulation.epochs(name)).satellites for name in simulation.stations]
    assert set(np.concatenate(seen)) == {*range(1, 31), *range(101, 125)}


def test_the_light_time_solves_its_equation_in_an_inertial_frame():
    simulation, time, clock_m = Simulation(QUIET), QUIET.start + HOUR, 0.4 * MILLISECOND_M
    orbits, here_m = simulation.space.constellation, simulation.true_position("SM01", time)
    arrival_s = orbits.seconds(time) - clock_m / LIGHT_SPEED_M_S

    def inertial(position_m, seconds):
        cos, sin = np.cos(EARTH_ROTATION_RAD_S * seconds), np.sin(EARTH_ROTATION_RAD_S * seconds)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ position_m

    def misclosure_m(path_m, row):
        sent_s = arrival_s - path_m / LIGHT_SPEED_M_S
        there_m = inertial(orbits.positions_m(sent_s)[row], sent_s)
        return np.linalg.norm(there_m - inertial(here_m, arrival_s)) - path_m

    rows = orbits.satellites.searchsorted(next(simulation.epochs("SM01")).satellites)
    rows = np.unique(rows)
    straight_m = [brentq(misclosure_m, 1e7, 6e7, args=(row,), xtol=1e-6) for row in rows]
    shapiro_m = simulation.space.at(time).path_m(rows, here_m, clock_m) - straight_m
    assert shapiro_m.min() > 0.012
    assert shapiro_m.max() < 0.025


@pytest.mark.parametrize("name", ["SM01", "SM02", "TRAC"])
def test_the_truth_accounts_for_every_observation_to_two_millimetres(name):
    simulation = Simulation(QUIET)
    truth, receiver = simulation.satellites, simulation.receiver(name)
    for seen, rows, terms in modelled(simulation, name):
        time, family = seen.epoch.time, truth.family[rows]
        high = terms.elevation_rad.argmax()
        model_zenith_m = terms.troposphere_m[high] / terms.wet_mapping[high]
        wet_m = (receiver.zenith_delay_m(time) - model_zenith_m) * terms.wet_mapping
        common_m = (receiver.clock_m(time) + wet_m)[:, None]
        delay_m = seen.ionosphere_m[:, None] * truth.ionosphere_factor[rows]

        code_m = seen.code_m - truth.code_bias_m[rows] - receiver.code_bias_m[family]
        cycles = seen.phase_cycles - seen.ambiguities - truth.phase_bias_cycles[rows]
        phase_m = (cycles - receiver.phase_bias_cycles[family]) * truth.wavelength_m[rows]
        phase_m[:, 2] -= truth.ifcb_m(time)[rows]
        assert np.nanmax(np.abs(code_m - terms.code_m - common_m - delay_m)) < 0.002
        assert np.nanmax(np.abs(phase_m - terms.phase_m - common_m + delay_m)) < 0.002


def test_melbourne_wubbena_less_the_fcb_is_the_wide_lane_integer():
    simulation = Simulation(QUIET)
    truth = simulation.satellites
    for seen, rows, terms in modelled(simulation, "SM02"):
        systems = system_index(seen.satellites)
        first, second = FREQUENCY_HZ[systems, :2].T
        cycles = seen.phase_cycles - terms.phase_m / WAVELENGTH_M[systems]
        code_m = seen.code_m - terms.code_m
        code_m[:, 0] -= truth.c1c_minus_c1w_m[rows]
        narrow_code_m = (first * code_m[:, 0] + second * code_m[:, 1]) / (first + second)
        wide = cycles[:, 0] - cycles[:, 1] - narrow_code_m * (first - second) / LIGHT_SPEED_M_S
        left = wide - truth.fcb_cycles[rows, WIDE_LANE] - seen.ambiguities[:, :2] @ [1, -1]
        assert max(np.ptp(left[truth.family[rows] == each]) for each in SIMULATED_FAMILIES) < 0.001


def test_the_clocks_refer_to_the_clock_pair_s_reference_codes():
    truth = Simulation(QUIET).satellites
    biases_m = truth.code_bias_m.copy()
    biases_m[:, 0] -= truth.c1c_minus_c1w_m
    assert np.abs(ionosphere_free(biases_m, system_index(truth.satellites))).max() < 1e-9
    assert biases_m[:, 0].std() > 0.5


def test_only_gps_l5_and_beidou_2_have_ifcb():
    truth = Simulation(QUIET).satellites
    swing_m = np.ptp([truth.ifcb_m(QUIET.start + hour * HOUR) for hour in range(24)], axis=0)
    expected = np.isin(truth.family, [Family.GPS, Family.BEIDOU_2]) & (truth.signals[:, 2] >= 0)
    assert np.array_equal(swing_m > 0, expected)
    assert 0.1 < swing_m.max() < 0.3


def test_the_listed_slips_are_the_only_changes_within_an_arc():
    simulation, before, found = Simulation(QUIET), {}, set()
    for seen in simulation.receiver("ROOF").observe():
        epoch, now = seen.epoch, dict(zip(seen.satellites, seen.ambiguities, strict=True))
        bands = BAND_COLUMN[system_index(epoch.satellites), epoch.signals]
        for satellite, band, lost in zip(epoch.satellites, bands, epoch.lost_lock, strict=True):
            if satellite not in before:
                assert lost
            elif (cycles := now[satellite][band] - before[satellite][band]) or lost:
                found.add((epoch.time, satellite, band, cycles, lost))
        before = now
    slips = simulation.slips("ROOF")
    assert found == set(slips)
    assert {slip.flagged for slip in slips} == {True, False}


@pytest.mark.parametrize("phase_follows", [True, False])
def test_some_receiver_clocks_jump_by_a_millisecond(phase_follows):
    simulation = Simulation(replace(QUIET, phase_follows_clock_jumps=phase_follows))

    def jumps_ms(name):
        offsets_m = [
            (
                seen.code_m[0, 0] - terms.code_m[0, 0],
                seen.phase_cycles[0, 0] * WAVELENGTH_M[0, 0] - terms.phase_m[0, 0],
            )
            for seen, _, terms in modelled(simulation, name)
        ]
        return np.rint(np.diff(offsets_m, axis=0) / MILLISECOND_M).T

    code, phase = jumps_ms("SM02")
    assert set(code) == {0, -1}
    assert np.array_equal(phase, code * phase_follows)
    assert not jumps_ms("SM01").any()


def test_noise_grows_towards_the_horizon_and_code_noise_has_memory():
    noisy = Scenario(duration=30 * MINUTE, interval=10 * SECOND, systems="E")
    quiet = replace(noisy, phase_noise_m=0, code_noise_m=0, code_multipath_m=0)
    runs = [Simulation(each).receiver("ROOF").observe() for each in (noisy, quiet)]
    pairs = list(zip(*runs, strict=True))
    elevation_deg = np.degrees(np.concatenate([seen.elevation_rad for seen, _ in pairs]))
    cycles = np.concatenate([seen.phase_cycles - true.phase_cycles for seen, true in pairs])
    phase_m = cycles * WAVELENGTH_M[1]
    assert phase_m[elevation_deg > 55].std() == pytest.approx(noisy.phase_noise_m, rel=0.2)
    assert phase_m[elevation_deg < 20].std() > 2 * noisy.phase_noise_m

    highest = pairs[0][0].satellites[pairs[0][0].elevation_rad.argmax()]
    code_m = np.concatenate([(a.code_m - b.code_m)[a.satellites == highest] for a, b in pairs])
    assert 0.3 < np.corrcoef(code_m[1:].ravel(), code_m[:-1].ravel())[0, 1] < 0.6


def test_the_tractor_drives_lanes_at_a_steady_speed_and_stays_in_its_field():
    simulation = Simulation(QUIET)
    times = range(QUIET.start, QUIET.start + 3 * HOUR, SECOND)
    track_m = np.array([simulation.true_position("TRAC", time) for time in times])
    local_m = (track_m - track_m[0]) @ local_axes(to_geodetic(track_m[0])).T
    speed_m_s = np.linalg.norm(np.diff(local_m, axis=0), axis=1)
    assert speed_m_s.max() < 2.501
    assert np.mean(speed_m_s > 2.4) > 0.999
    assert np.ptp(local_m, axis=0) == pytest.approx([240, 412, 0], abs=0.1)
