import gzip
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from models.made_up_satellites import antenna
from narrowlane.gnss.constants import EARTH_ROTATION_RAD_S
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.time import MILLISECOND, MINUTE, WEEK, from_calendar
from narrowlane.models.astronomy import sun_and_moon
from narrowlane.models.satellite import yaw
from narrowlane.models.satellite.attitude import YawSteering, attitude
from narrowlane.models.satellite.blocks import identify
from narrowlane.models.satellite.orbits import OrbitInterpolator

GPS_RATE, GALILEO_RATE, BEIDOU_RATE, INCLINED_RATE = math.tau / np.array(
    [43082, 50680, 46393, 86164]
)
LAWS_AND_RATES = {
    "IIR": (yaw.gps_iir, GPS_RATE, 0.2),
    "IIF": (yaw.gps_iif, GPS_RATE, 0.11),
    "III": (yaw.gps_iii, GPS_RATE, 0.12),
    "IOV": (yaw.galileo_iov, GALILEO_RATE, 0.21),
    "FOC": (yaw.galileo_foc, GALILEO_RATE, 0.11),
    "CAST MEO": (yaw.beidou_cast_medium, BEIDOU_RATE, 0.19),
    "CAST IGSO": (yaw.beidou_cast_inclined, INCLINED_RATE, 0.11),
    "GLONASS-M": (yaw.glonass_m, math.tau / 40544, 0.26),
    "QZSS-2I": (yaw.qzss_inclined, INCLINED_RATE, 0.056),
    "SECM": (yaw.beidou_secm, BEIDOU_RATE, 0.16),
}


def against_eclips(data, block, law_of):
    """Degrees between our x axis and that of Kouba's routine, and our doubts, for every row."""
    errors_deg, uncertain = [], []
    for path in sorted((data / "yaw").glob(f"*-{block}.txt")):
        for line in path.read_text(encoding="utf-8").splitlines()[1:]:
            words = line.split()
            time = int(words[1]) * WEEK + round(float(words[2])) * MILLISECOND
            position, velocity = np.array(words[6:12], float).reshape(2, 1, 3)
            velocity -= np.cross([0, 0, EARTH_ROTATION_RAD_S], position)
            pose = attitude(
                np.stack([position, velocity], 1),
                sun_and_moon(time),
                YawSteering([law_of(words[5])]),
            )
            cosine = pose.body_axes[0, 0] @ np.array(words[21:24], float)
            errors_deg.append(math.degrees(math.acos(min(cosine, 1.0))))
            uncertain.append(pose.uncertain[0])
    return np.array(errors_deg), np.array(uncertain)


@pytest.mark.parametrize(
    ("block", "law", "limit_deg"),
    [
        ("BLOCK-IIR", yaw.gps_iir, 0.6),
        ("BLOCK-IIF", yaw.gps_iif, 0.6),
        ("GALILEO", yaw.galileo_iov, 0.2),
        ("GLONASS", yaw.glonass_m, 2.0),
        ("BEIDOU-2G", yaw.orbit_normal, 0.01),
        ("BEIDOU-2I", yaw.beidou_2, 0.1),
        ("BEIDOU-2M", yaw.beidou_2, 0.1),
    ],
)
def test_agrees_with_eclips(data, block, law, limit_deg):
    errors_deg, uncertain = against_eclips(data, block, lambda _: law)
    print(f"{block}: {errors_deg.size} rows, at most {errors_deg.max():.2f} degrees")
    assert errors_deg.size >= 128
    assert errors_deg.max() < limit_deg
    assert uncertain.mean() < 0.1


def test_block_iia_agrees_with_eclips(data):
    """A shadow spins the satellite by 400 degrees, so 1% in the orbit's rate makes 4 degrees."""

    def law_of(vehicle):
        return identify(1, antenna("BLOCK IIA", {}, vehicle=f"G0{vehicle[1:]}"), 0).yaw_law

    errors_deg, uncertain = against_eclips(data, "BLOCK-IIA", law_of)
    print(f"BLOCK-IIA: {errors_deg.size} rows, at most {errors_deg.max():.2f} degrees")
    assert errors_deg.max() < 5
    assert 0.1 < uncertain.mean() < 0.25


@pytest.mark.parametrize(
    ("names", "law"),
    [
        (("G03", "G08", "G10", "G27"), yaw.gps_iif),
        (("G05", "G22"), yaw.gps_iir),
        (("G04", "G23"), yaw.gps_iii),
        (("E01", "E14", "E18"), yaw.galileo_foc),
        (("C19", "C32"), yaw.beidou_cast_medium),
        (("C25", "C27"), yaw.beidou_secm),
        (("C38",), yaw.beidou_cast_inclined),
        (("R01", "R12", "R21"), yaw.glonass_m),
        (("J01",), yaw.qzss_1),
        (("J02", "J03"), yaw.qzss_inclined),
    ],
)
def test_all_three_axes_agree_with_codes_quaternions(data, names, law):
    """The file has no orbits, but its z axes trace them. Only block IIF is in a turn that day."""
    with gzip.open(data / "formats/orbex/COM21684.OBX.gz", "rt") as file:
        records = [line.split() for line in file if line.startswith(" ATT")]
    quaternions = np.array([[r[3:7] for r in records if r[1] == name] for name in names], float)
    axes = Rotation.from_quat(np.roll(quaternions, -1, axis=2).reshape(-1, 4)).as_matrix()
    axes = axes.reshape(len(names), 96, 3, 3).swapaxes(0, 1)
    times = from_calendar(2021, 7, 29) + 15 * MINUTE * np.arange(96)
    position_m, clock_s = -2.7e7 * axes[:, :, 2], np.zeros((96, len(names)))
    table = OrbitTable("", "", "", times, np.arange(len(names)), position_m, clock_s)
    orbits = OrbitInterpolator(table)
    for time, expected in zip(times.tolist(), axes, strict=True):
        orbit_m = orbits.at(time).orbit_m
        pose = attitude(orbit_m, sun_and_moon(time), YawSteering([law] * len(names)))
        assert np.degrees(np.abs(pose.body_axes - expected).max()) < 0.5


def revolution(law, orbit_rate, beta_deg, beta_deg_per_day=0.0, step_s=10.0):
    start = yaw.SunAngles(
        math.radians(beta_deg), -1.5, math.radians(beta_deg_per_day) / 86400, orbit_rate
    )
    suns = [start.advanced(angle) for angle in np.arange(0, math.tau, orbit_rate * step_s)]
    angles, uncertain = np.array([law(sun) for sun in suns]).T
    return np.unwrap(angles), uncertain > 0, np.array([yaw.nominal_yaw(sun) for sun in suns])


@pytest.mark.parametrize("block", LAWS_AND_RATES)
@pytest.mark.parametrize("beta_deg", [-2.9, -1.0, -0.3, 0.001, 0.3, 1.5, 4.0, 13.0])
def test_turns_are_continuous_and_within_the_wheels_rate(block, beta_deg):
    law, orbit_rate, limit_deg_s = LAWS_AND_RATES[block]
    angles, _, nominal = revolution(law, orbit_rate, beta_deg)
    assert np.degrees(np.abs(np.diff(angles)).max()) / 10 < limit_deg_s * 1.01
    assert np.degrees(abs(math.remainder(angles[-1] - nominal[-1], math.tau))) < 3.1


@pytest.mark.parametrize("block", LAWS_AND_RATES)
@pytest.mark.parametrize("beta_deg", [-0.13, -0.105, -0.09])
def test_a_turn_keeps_its_sense_when_beta_changes_sign(block, beta_deg):
    law, orbit_rate, _ = LAWS_AND_RATES[block]
    deg_per_day = 0.105 / (1.5 / orbit_rate / 86400)  # zero near midnight
    angles, uncertain, _ = revolution(law, orbit_rate, beta_deg, deg_per_day)
    assert np.degrees(np.abs(np.diff(angles)).max()) < 7
    assert uncertain.any()


@pytest.mark.parametrize("block", LAWS_AND_RATES)
def test_doubt_is_rare(block):
    law, orbit_rate, _ = LAWS_AND_RATES[block]
    assert not any(revolution(law, orbit_rate, beta, 0.5)[1].any() for beta in (-3.5, 0.5, 2.0))


def test_a_small_negative_beta_reverses_the_noon_turn_of_block_iif():
    def at_noon(beta_deg):
        sun = yaw.SunAngles(math.radians(beta_deg), math.pi + 0.1, 0.0, GPS_RATE)
        return math.sin(yaw.gps_iif(sun).angle_rad)

    assert at_noon(0.3) < 0 and at_noon(-0.3) < 0 < at_noon(-1.0)


def test_laws_without_a_sure_course_say_so():
    noon = yaw.SunAngles(math.radians(1.0), math.pi, 0.0, INCLINED_RATE)
    for law in (yaw.unknown_block, yaw.beidou_2_unconfirmed):
        assert law(noon).uncertain
        assert not law(noon.with_beta(math.radians(6.0))).uncertain
    assert yaw.beidou_2(noon.with_beta(math.radians(4.1))).uncertain
