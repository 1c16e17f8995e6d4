"""Transformations, against the worked examples of those who define the frames."""

import numpy as np
import pytest

from narrowlane.geodesy.frame import frame_named
from narrowlane.geodesy.itrf import ITRF2008, ITRF2014, ITRF2020, itrf_of
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.frames import Geodetic, to_earth_fixed
from narrowlane.gnss.time import from_calendar

BRUSSELS_2010 = 4027893.6750, 307045.9069, 4919475.1721
BRUSSELS_2020 = 4027893.5389, 307046.0755, 4919475.2745
ALICE_SPRINGS_2018 = -4052052.6588, 4212835.9938, -2545104.6946


def place(latitude_deg, longitude_deg):
    return to_earth_fixed(Geodetic(*np.radians([latitude_deg, longitude_deg]), 0.0))


@pytest.mark.parametrize(
    ("code", "orbits", "year", "given_m", "published_m"),
    [
        # EUREF Technical Note 1, appendix B.
        ("EPSG:7931", ITRF2020, 2010, BRUSSELS_2010, (4027894.0053, 307045.5939, 4919474.9083)),
        ("EPSG:7931", ITRF2020, 2020, BRUSSELS_2020, (4027894.0033, 307045.5889, 4919474.9047)),
        ("EPSG:8403", ITRF2020, 2010, BRUSSELS_2010, (4027893.9620, 307045.5480, 4919474.9553)),
        ("EPSG:7912", ITRF2020, 2010, BRUSSELS_2010, (4027893.6719, 307045.9064, 4919475.1704)),
        ("EPSG:25831", ITRF2020, 2020, BRUSSELS_2020, (4027894.0033, 307045.5889, 4919474.9047)),
        # GDA2020 Technical Manual, section 3.3.1.
        (
            *("EPSG:7843", ITRF2014, 2018, ALICE_SPRINGS_2018),
            (-4052052.7373, 4212835.9835, -2545104.5867),
        ),
    ],
)
def test_published_examples_at_their_epochs(code, orbits, year, given_m, published_m):
    frame, time = frame_named(code), from_calendar(year, 1, 1)
    there_m = frame.from_orbits(np.array(given_m), time, orbits)
    assert there_m == pytest.approx(published_m, abs=2e-4)
    assert frame.to_orbits(np.array(published_m), time, orbits) == pytest.approx(given_m, abs=2e-4)


def test_nad83_of_two_cors_stations_as_the_ngs_publishes_them():
    """The sheets are rounded to 1 mm, and ALA1's velocity to 0.1 mm a year."""
    frame, time = frame_named("EPSG:6319"), from_calendar(2010, 1, 1)
    p474_m = frame.from_orbits(np.array([-2441765.430, -4741246.409, 3487030.733]), time, ITRF2014)
    assert p474_m == pytest.approx((-2441764.669, -4741247.738, 3487030.813), abs=0.0011)

    ala1_2020_m, velocity_m_a = (421642.670, -5362176.551, 3416663.333), (-0.0134, 0.0024, -0.0007)
    ala1_m = frame.from_orbits(ala1_2020_m - 10 * np.array(velocity_m_a), time, ITRF2020)
    assert ala1_m == pytest.approx((421643.531, -5362178.063, 3416663.494), abs=0.0016)


def test_rgf93_is_reached_by_etrf2000_and_not_by_a_ballpark():
    paris_m, time = place(48.85, 2.35), from_calendar(2023, 11, 9)
    moved_m = frame_named("EPSG:9782").from_orbits(paris_m, time)
    assert moved_m == pytest.approx(frame_named("EPSG:7931").from_orbits(paris_m, time), abs=1e-4)
    assert np.linalg.norm(moved_m - paris_m) == pytest.approx(0.87, abs=0.02)
    assert "stated accuracy is 0.11 m" in str(frame_named("EPSG:9782").route_at(paris_m))


def test_plain_wgs84_is_its_present_realisation():
    frame = frame_named("EPSG:32631")
    assert frame.name == "WGS 84 (G2296) / UTM zone 31N"
    assert frame.route_at(place(48, 3)).accuracy_m == 0.01


@pytest.mark.parametrize(
    ("code", "origin_deg", "origin_m"),
    [
        ("EPSG:9794", (46.5, 3), (700_000, 6_600_000)),
        ("EPSG:3035", (52, 10), (4_321_000, 3_210_000)),  # Its first axis is the northing.
        ("EPSG:6420", (36.5, -120.5), (2_000_000, 500_000)),  # Its unit is the US survey foot.
    ],
)
def test_a_projection_gives_its_false_origin_in_metres(code, origin_deg, origin_m):
    assert frame_named(code).projected(place(*origin_deg)) == pytest.approx(origin_m, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("EPSG:6668", "JGD2011 .* cannot be used.* ITRF2020 .EPSG:9989"),
        ("EPSG:27700", "cannot be used.* use ETRF2000 .EPSG:7931"),
        ("EPSG:5720", "has no datum"),
        ("+proj=utm +zone=31 +ellps=GRS80", "ballpark"),
        ("Paris, please", "PROJ knows no system"),
    ],
)
def test_a_frame_without_a_good_route_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        frame_named(text)


def test_a_frame_is_refused_on_another_plate():
    with pytest.raises(InputError, match=r"not meant for latitude 33 .* use NAD83\(2011\)"):
        frame_named("EPSG:7931").from_orbits(place(33, -117), from_calendar(2024, 1, 1))


def test_orbit_labels():
    labels = ["IGb08", "IGS14", "ITR14", "IGc20", "WGS84", "IGb14, IGS20", "UNDEF", ""]
    expected = [ITRF2008, ITRF2014, ITRF2014, ITRF2020, ITRF2020, ITRF2020, None, None]
    assert [itrf_of(label) for label in labels] == expected
