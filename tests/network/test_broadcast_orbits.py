from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from models.made_up_satellites import catalogue
from narrowlane.formats.outputs.correction_files import ProductFiles
from narrowlane.formats.products import read_products
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.signals import BAND_COUNT, IS_REFERENCE_TRACKING
from narrowlane.gnss.time import HOUR, MINUTE, SECOND, from_calendar
from narrowlane.live.checkpoints.record_codec import copy_of
from narrowlane.models.satellite.broadcast import broadcast_at
from narrowlane.models.satellite.broadcast_error import orbit_errors_m
from narrowlane.models.satellite.orbits import interpolate
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.network.orbit_blending import OrbitBlender
from narrowlane.replay.corrections import FileCorrections

START = from_calendar(2024, 5, 1)
ROOT_A, GM = 5153.7, 3.986005e14


def issue(toe_h, along_m=0.0, satellite=1, **changes):
    """An ephemeris of one circular orbit, ahead of the true satellite by `along_m`."""
    toe = START + round(toe_h * HOUR)
    anomaly = GM**0.5 / ROOT_A**3 * toe_h * 3600 + along_m / ROOT_A**2
    elements = ROOT_A, 0.0, anomaly, 0.0, 0.0, 1.0, 0.0, 0.96, *[0.0] * 7
    made = BroadcastEphemeris(1019, satellite, int(toe_h), True, toe, toe, 0.0, 0.0, 0.0, *elements)
    return replace(made, **changes)


def truth(time):
    return broadcast_at([issue(0)], time).orbit_m[0, 0]


def orbit_file(first_h, last_h):
    times = START + np.arange(first_h * 4, last_h * 4 + 1) * 15 * MINUTE
    positions = np.array([[truth(time)] for time in times.tolist()])
    clocks = np.zeros(positions.shape[:2])
    return OrbitTable("file", "TST", "IGS20", times, np.array([1]), positions, clocks, times[0])


def blender_of(*ephemerides):
    blender = OrbitBlender()
    blender.broadcast.offer(ephemerides)
    return blender


def served(blender, time):
    ephemeris = interpolate(blender.step(time), time)
    return take_rows(ephemeris, np.isfinite(ephemeris.clock_m))


def follow(blender, first_h, last_h):
    """Each minute: the hour, the first satellite's error in metres, and the ephemeris."""
    times = range(START + round(first_h * HOUR), START + round(last_h * HOUR), MINUTE)
    found = [served(blender, time) for time in times]
    errors_m = [np.linalg.norm(each.orbit_m[0, 0] - truth(each.time)) for each in found]
    return (np.array(times) - START) / HOUR, np.array(errors_m), found


def test_a_new_issue_is_used_once_transmitted_and_without_a_step():
    late = issue(3, af0_s=3e-9, transmitted=START + 90 * MINUTE)
    hours, errors_m, found = follow(blender_of(issue(2, along_m=2.0), late), 0, 4)
    assert errors_m[hours <= 1.5] == pytest.approx(2.0, abs=0.003)
    assert errors_m[hours >= 3.5].max() < 0.005
    assert np.abs(np.diff(errors_m)).max() < 0.12
    clocks_m = [each.clock_m[0] for each in found]
    assert np.abs(np.diff(clocks_m)).max() < 0.061
    assert clocks_m[-1] == pytest.approx(0.899, abs=0.001)


def test_a_satellite_comes_with_its_first_ephemeris_and_goes_at_once_when_unhealthy():
    heard, sick = START + 7 * MINUTE, START + 22 * MINUTE
    second = issue(2, satellite=2, transmitted=heard)
    blender = blender_of(issue(2), second, replace(second, healthy=False, transmitted=sick))
    assert served(blender, heard - SECOND).satellites.tolist() == [1]
    assert blender.next_change(heard - SECOND) == heard
    assert served(blender, heard).satellites.tolist() == [1, 2]
    assert served(blender, sick - SECOND).satellites.tolist() == [1, 2]
    assert served(blender, sick).satellites.tolist() == [1]


def test_an_ephemeris_serves_to_the_end_of_its_validity_only():
    blender = blender_of(issue(0), issue(2, satellite=2))
    follow(blender, 1, 2)
    assert served(blender, START + 2 * HOUR + 5 * MINUTE).satellites.tolist() == [2]


def test_a_manoeuvre_begins_a_new_arc():
    blender = blender_of(issue(2), issue(4, along_m=900.0), issue(6, along_m=900.0))
    found = [served(blender, time) for time in range(START, START + 4 * HOUR, 5 * MINUTE)]
    errors_m = [np.linalg.norm(e.orbit_m[0, 0] - truth(e.time)) for e in found if e.satellites.size]
    assert {round(each) for each in errors_m} == {0, 900}


@pytest.mark.parametrize("are_final", [False, True])
def test_ephemerides_bridge_a_gap_between_files_without_a_step(are_final):
    blender = blender_of(*(issue(toe_h, along_m=1.5) for toe_h in range(2, 12, 2)))
    for table in orbit_file(-3, 2), orbit_file(5, 12):
        blender.offer(replace(table, first_predicted=None) if are_final else table, START)
    hours, errors_m, found = follow(blender, 0, 8)
    assert errors_m[(hours < 1.5) | (hours > 6.8)].max() < 0.002
    assert errors_m[(hours > 3.5) & (hours < 5)] == pytest.approx(1.5, abs=0.01)
    assert np.abs(np.diff(errors_m)).max() < 0.1
    is_labelled = np.array([each.broadcast is not None for each in found])
    assert is_labelled[errors_m > 0.05].all()  # Predicted precise orbits are off by so much.
    assert not is_labelled[(hours < 2) | (hours > 6.8)].any()
    assert {each.frame for each in found} == {"IGS20"}


def stations_at(*places_m):
    return [SimpleNamespace(signals=SimpleNamespace(position_m=np.array(e))) for e in places_m]


@pytest.mark.parametrize(("apart_m", "satellites"), [(100e3, [1, 101]), (2000e3, [1])])
def test_ephemerides_complement_another_systems_file_only_in_a_region(apart_m, satellites):
    blender = blender_of(issue(-0.5, satellite=101, message=1046))
    blender.offer(orbit_file(-3, 3), available=START)
    stations = stations_at((6.37e6, 0, 0), (6.37e6, apart_m, 0))
    blender.broadcast.locate(served(blender, START), stations)
    assert served(blender, START + 5 * SECOND).satellites.tolist() == satellites


def test_the_range_sigma_is_what_a_metre_of_orbit_error_does_at_that_distance():
    blender = blender_of(issue(2))
    predicted = served(blender, START)
    satellite_m, along = predicted.orbit_m[0, 0], predicted.orbit_m[0, 1]
    station_m, along = satellite_m * 6.37e6 / ROOT_A**2, along / np.linalg.norm(along)
    located = blender.broadcast.locate(predicted, stations_at(station_m))
    for distance_m in 10e3, 100e3, 1000e3:
        places_m = np.array([station_m, station_m + distance_m * along])
        ranges_m, moved_m = (
            np.linalg.norm(each - places_m, axis=1) for each in (satellite_m, satellite_m + along)
        )
        direction = (satellite_m - places_m[1:]) / ranges_m[1]
        sigma_m = orbit_errors_m(located, np.array([0]), direction)
        assert sigma_m == pytest.approx(np.abs(np.diff(moved_m - ranges_m)), rel=0.02)


def test_a_restart_on_ephemerides_continues_the_same_orbit():
    issues = issue(2, along_m=2.0), issue(4)
    first, second = blender_of(*issues), blender_of(*issues)
    follow(first, 1.5, 2.25)
    second.load(copy_of(first.save()))
    np.testing.assert_array_equal(follow(first, 2.25, 3)[1], follow(second, 2.25, 3)[1])


def test_the_files_give_a_rover_the_networks_orbits_and_antennas(tmp_path):
    blender = blender_of(issue(2), issue(2, satellite=2, transmitted=START + 17 * MINUTE))
    blender.broadcast.antennas = catalogue([1])
    own = []
    with ProductFiles(tmp_path) as files:
        for time in range(START, START + 30 * MINUTE, MINUTE):
            own.append(ephemeris := served(blender, time))
            files.add_orbits(blender.step(time))
            by_band = np.zeros((ephemeris.satellites.size, BAND_COUNT))
            codes = np.zeros((*by_band.shape, IS_REFERENCE_TRACKING.shape[2]))
            counters = np.zeros(len(by_band), np.int64)
            files.add(Corrections(ephemeris, codes, by_band, by_band[:, 0], by_band, counters))
        files.save_products()
    source = FileCorrections(read_products([tmp_path]))
    for ephemeris in own:
        read = source.at(ephemeris.time).ephemeris
        assert read.orbit_m == pytest.approx(ephemeris.orbit_m, abs=1e-6)
    # The network had no entry for the second satellite, so a rover must not use its own.
    states = SatelliteStateModel(catalogue([1, 2]), Notices()).at(read, read.time)
    assert states.satellites.tolist() == [1, 2]
    assert states.antennas.offset_m[1].any()
    assert not states.antennas.offset_m[2].any()


def test_real_ephemerides_of_four_systems_follow_the_final_orbits(data):
    day = data / "rosalia-2025-001"
    products = read_products([day / "nav", day / "code", data / "tables/igs14.atx.gz"])
    blender, errors_m = blender_of(*products.ephemerides), {"G": [], "E": [], "C": [], "R": []}
    blender.broadcast.antennas = products.antennas
    first = from_calendar(2025, 1, 1) + 2 * MINUTE
    for time in range(first, first + 4 * HOUR, 5 * MINUTE):
        ours, final = served(blender, time), interpolate(products.orbits[0], time)
        both, rows, final_rows = np.intersect1d(ours.satellites, final.satellites, True, True)
        apart_m = np.linalg.norm(ours.orbit_m[rows, 0] - final.orbit_m[final_rows, 0], axis=1)
        for satellite, error_m in zip(both.tolist(), apart_m, strict=True):
            errors_m[system_letter(satellite)].append(error_m)
    for letter, median_m in {"G": 1.5, "E": 0.7, "C": 1.2, "R": 4.5}.items():
        assert len(errors_m[letter]) > (300 if letter == "R" else 400)
        assert np.median(errors_m[letter]) < median_m
        assert max(errors_m[letter]) < (25 if letter == "R" else 15)
