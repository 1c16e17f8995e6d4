from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from models.made_up_attitudes import orbex_text, turned
from models.made_up_satellites import START, antenna, catalogue, orbit_table
from narrowlane.formats.products import read_product
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import AntennaCatalogue, OrbitTable
from narrowlane.gnss.time import MINUTE, SECOND
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.simulate.simulation import Simulation
from simulated import ROVER_START, SCENARIO

ORBITS = OrbitInterpolator(orbit_table(count=150))
ANTENNAS = catalogue([1, 2, 3])
LAWS = SatelliteStateModel(ANTENNAS, Notices())


def states(model, minute):
    time = START + round(minute * MINUTE)
    return model.at(ORBITS.at(time), time)


def degrees_between(axes, others):
    turns = Rotation.from_matrix(axes @ others.swapaxes(1, 2))
    return np.degrees(turns.magnitude())


def from_law_deg(model, minute):
    return degrees_between(states(model, minute).body_axes, states(LAWS, minute).body_axes)


def true_axes(minute, offset_deg):
    return turned(states(LAWS, minute).body_axes, offset_deg(minute))


@pytest.fixture
def supplied(tmp_path):
    def supplied(*files, axes, satellites=(1, 2, 3)):
        """Each file is a list of minutes. Give the model and its notices about ORBEX."""
        tables, notices = [], Notices()
        for minutes in files:
            epochs = {
                START + round(m * MINUTE): dict(zip(satellites, axes(m), strict=False))
                for m in minutes
            }
            (tmp_path / "ORBEX").write_text(orbex_text(epochs))
            tables += read_product(tmp_path / "ORBEX").attitudes
        model = SatelliteStateModel(ANTENNAS, notices, tables)
        return model, lambda: [each for each in notices.take() if "ORBEX" in each]

    return supplied


def test_a_whole_turn_that_no_law_knows_is_followed_across_two_files(supplied):
    def axes(minute):
        return true_axes(minute, lambda m: np.clip(12 * (m - 70), 0, 360))

    model, notices = supplied(np.arange(85, 130, 0.5), np.arange(40, 85, 0.5), axes=axes)
    for minute in np.arange(60, 110, 0.35):
        found = states(model, minute)
        assert degrees_between(found.body_axes, axes(minute)).max() < 0.05
        assert not found.attitude_uncertain.any()
    assert not notices()


@pytest.mark.parametrize(("offset_deg", "is_uncertain"), [(10, False), (-60, True)])
def test_the_laws_take_over_without_a_jump(supplied, offset_deg, is_uncertain):
    """The file starts, has a gap of 20 minutes, ends, and lacks the third satellite."""
    model, notices = supplied(
        [*range(60, 71), *range(90, 101)],
        axes=lambda minute: true_axes(minute, lambda _: offset_deg),
        satellites=(1, 2),
    )
    minutes = np.arange(40, 120, 0.5)
    offsets_deg = np.array([from_law_deg(model, minute) for minute in minutes])
    covered = (np.abs(minutes - 65) <= 5) | (np.abs(minutes - 95) <= 5)
    beyond = np.abs(minutes - 80) > 35
    assert offsets_deg[covered, :2] == pytest.approx(abs(offset_deg), abs=0.01)
    assert max(offsets_deg[beyond].max(), offsets_deg[:, 2].max()) < 1e-9
    assert np.abs(np.diff(offsets_deg, axis=0)).max() < abs(offset_deg) / 29
    uncertain = [states(model, minute).attitude_uncertain[0] for minute in minutes]
    assert uncertain == (~covered & ~beyond & is_uncertain).tolist()
    assert notices()[0].endswith("the yaw laws apply: G01, G02, G03")


@pytest.mark.parametrize(("step", "is_settled"), [(1, True), (30, False)])
def test_only_close_records_settle_a_doubtful_turn(tmp_path, step, is_settled):
    """The Sun is near the orbit plane. The satellite turns as GPS IIF, but its block is unknown."""
    table = orbit_table((3,), count=90)
    orbits = OrbitInterpolator(replace(table, times=table.times + 80 * MINUTE))
    times = (START + 90 * MINUTE + 30 * SECOND * np.arange(781)).tolist()

    def course(block, tables=()):
        antennas = AntennaCatalogue({}, {3: [antenna(block, {"G01": (0.4, 0.0, 1.5)})]})
        model = SatelliteStateModel(antennas, Notices(), tables)
        found = [model.at(orbits.at(time), time) for time in times]
        axes = np.array([each.body_axes[0] for each in found])
        return axes, np.array([each.attitude_uncertain[0] for each in found])

    true, _ = course("BLOCK IIF")
    epochs = {time: {3: axes} for time, axes in zip(times[::step], true[::step], strict=True)}
    (tmp_path / "ORBEX").write_text(orbex_text(epochs))
    axes, uncertain = course("BLOCK X", read_product(tmp_path / "ORBEX").attitudes)
    by_law, uncertain_by_law = course("BLOCK X")
    assert uncertain_by_law.any()
    assert degrees_between(by_law, true).max() > 30
    assert uncertain.any() != is_settled
    # The manual calls an attitude uncertain where it may be 20 degrees off.
    assert degrees_between(axes, true)[~uncertain].max() < (0.01 if is_settled else 20)


def test_reversed_x_axes_leave_the_law_in_force(supplied):
    model, notices = supplied(
        range(0, 700, 15), axes=lambda minute: true_axes(minute, lambda _: [1, 180, 1])
    )
    assert from_law_deg(model, 100) == pytest.approx([1, 0, 1], abs=1e-3)
    assert notices()[0].endswith("against the IGS convention: G02")


def test_inverse_quaternions_leave_the_laws_in_force(supplied):
    model, notices = supplied(
        range(60, 120), axes=lambda minute: states(LAWS, minute).body_axes.swapaxes(1, 2)
    )
    assert from_law_deg(model, 100.5).max() < 1e-9
    assert "z axis at the Earth are not used: G01, G02, G03" in notices()[0]


def test_codes_attitudes_are_met_and_agree_with_the_laws_between_the_records(data):
    """The file has no orbits, but its z axes trace them. Only block IIF turns on that day."""
    (table,) = read_product(data / "formats/orbex/COM21684.OBX.gz").attitudes
    axes = Rotation.from_quat(np.roll(table.quaternions, -1, axis=2).reshape(-1, 4)).as_matrix()
    kept = table.satellites < 300
    axes, satellites = axes.reshape(96, -1, 3, 3)[:, kept], table.satellites[kept]
    clock_s = np.zeros(axes.shape[:2])
    traced = OrbitTable("", "", "", table.times, satellites, -2.7e7 * axes[:, :, 2], clock_s)
    antennas, notices = catalogue(satellites.tolist()), Notices()
    for satellite in satellites[satellites > 200].tolist():
        antennas.satellites[satellite] = [antenna("BEIDOU-3M-CAST", {"C02": (0.0, 0.0, 1.0)})]
    orbits, laws = OrbitInterpolator(traced), SatelliteStateModel(antennas, Notices())
    model = SatelliteStateModel(antennas, notices, [table])
    missed_deg, from_laws_deg = [], []
    for time, expected in zip(table.times[:-1].tolist(), axes, strict=False):
        missed_deg.append(degrees_between(model.at(orbits.at(time), time).body_axes, expected))
        midway = time + 450 * SECOND
        found, by_law = (each.at(orbits.at(midway), midway) for each in (model, laws))
        from_laws_deg.append(degrees_between(found.body_axes, by_law.body_axes))
        assert not found.attitude_uncertain.any()
    worst_deg = np.max(from_laws_deg, axis=0)
    print(f"{satellites.size} satellites: {np.max(missed_deg):.4f}", np.sort(worst_deg)[-8:])
    print(f"from the laws: at most {worst_deg.max():.1f} degrees")
    assert np.max(missed_deg) < 0.01
    assert worst_deg[satellites > 100].max() < 0.1
    assert worst_deg.max() < 1
    assert not [each for each in notices.take() if "ORBEX" in each or "IGS" in each]


def test_a_rover_needs_the_file_when_satellites_leave_their_laws(simulated, tmp_path, caplog):
    """Every second satellite turns by 150 degrees. The clocks are right, as a centre's would be."""
    simulation = Simulation(SCENARIO)
    lawful, written = simulation.space.at, {}

    def straying(time):
        true = lawful(time)
        found = true.satellite_states
        turn_deg = np.clip(12 * ((time - ROVER_START) / MINUTE - 10), 0, 150)
        axes = turned(found.body_axes, turn_deg * (found.satellites % 2 == 0))
        written[time] = dict(zip(found.satellites.tolist(), axes, strict=True))
        return replace(true, satellite_states=replace(found, body_axes=axes))

    simulation.space.at = straying
    epochs = list(simulation.epochs("ROOF"))
    (tmp_path / "made-up.obx").write_text(orbex_text(written))
    ours = replace(simulated.products, attitudes=read_product(tmp_path / "made-up.obx").attitudes)
    theirs = replace(
        ours,
        clocks=[replace(each, agency="") for each in ours.clocks],
        biases=[replace(each, agency="") for each in ours.biases],
    )

    def late_error_m(epochs, products):
        found, errors_m, _ = simulated.rove(minutes=30, epochs=epochs, products=products)
        fixed = np.mean([each.status == "fixed" for each in found[20:]])
        print(f"RMS {np.sqrt(np.mean(errors_m[20:] ** 2)):.4f} m, {fixed:.0%} fixed")
        return np.sqrt(np.mean(errors_m[20:] ** 2))

    undisturbed_m = late_error_m(None, None)
    assert late_error_m(epochs, theirs) == pytest.approx(undisturbed_m, abs=0.002)
    assert "made-up.obx" not in caplog.text
    assert late_error_m(epochs, ours) > 1.5 * undisturbed_m
    assert "made-up.obx: not used" in caplog.text
