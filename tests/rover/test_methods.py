"""Each selectable method against the simulator's truth."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from narrowlane.gnss.choices import CodeBias, Fixing, Isb, Mode, Model, QuSolution, Treatment
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.signals import BAND_COLUMN, WAVELENGTH_M
from narrowlane.gnss.solution import Status
from narrowlane.gnss.time import MINUTE
from narrowlane.rover.options import RoverOptions
from simulated import ROVER_START


def statuses(solutions):
    return [each.status for each in solutions]


def track_m(solutions):
    return np.array([each.position_m for each in solutions])


@pytest.fixture(scope="module")
def default_track_m(simulated):
    return track_m(simulated.rove("TRAC")[0])


def is_clock_pair(biases):
    return BAND_COLUMN[biases.satellites // 100, biases.signals] < 2


def bands_of(details, system):
    pairs = zip(details.satellites, details.bands, strict=True)
    return {band for satellite, band in pairs if system_letter(satellite) == system}


def residual_rms(details, band):
    """Of the high satellites' ten-minute means, in which noise does not hide the IFCB."""
    values = defaultdict(list)
    for number, each in enumerate(details):
        high = (np.array(each.bands) == band) & (each.signals["elevation_deg"] > 35)
        for satellite, value_m in zip(
            each.satellites[high], each.signals["phase_residual_m"][high], strict=True
        ):
            values[satellite, number // 20].append(value_m)
    return np.sqrt(
        np.mean([np.mean(series) ** 2 for series in values.values() if len(series) == 20])
    )


@pytest.mark.parametrize("model", [model for model in Model if model != Model.UNCOMBINED])
def test_ionosphere_free_models_converge_as_floats(simulated, model):
    solutions, errors, _ = simulated.rove("TRAC", model=model, minutes=50)
    assert set(statuses(solutions)) == {Status.FLOAT}
    assert errors[-20:].max() < (0.25 if model == Model.TF_F else 0.1)


def test_two_correlated_combinations_tell_what_three_bands_tell(simulated):
    """At the first epoch the ionosphere is free, so a third band must add the same to both.

    Taken as independent, the second combination would cut the sigmas by over a quarter.
    """

    def sigmas(**options):
        return simulated.rove(
            systems="E", bands=("E1", "E5a", "E5b"), minutes=1, fixing=Fixing.NONE, **options
        )[0][0].sigma_enu_m

    uncombined = sigmas() / sigmas(frequencies=2)
    assert sigmas(model=Model.TF_FP) / sigmas(model=Model.DF) == pytest.approx(uncombined, abs=0.01)


def test_tf_c_needs_no_further_band_products_and_finds_the_ifcb(simulated):
    (table,) = simulated.products.biases
    pair_codes = ~table.is_phase & is_clock_pair(table)
    bare = replace(simulated.products, biases=[take_rows(table, pair_codes)])
    solutions, _, details = simulated.rove(model=Model.TF_C, products=bare, minutes=50)
    with_products = simulated.rove(model=Model.TF_C, minutes=50)[0]
    np.testing.assert_allclose(
        solutions[-1].position_m, with_products[-1].position_m, rtol=0, atol=1e-5
    )

    truth, pairs = simulated.simulation.satellites, defaultdict(list)
    for each in details:
        high = (np.array(each.bands) == "L1/L5") & (each.signals["elevation_deg"] > 25)
        for satellite, value_m in zip(each.satellites[high], each.ifcb_m[high], strict=True):
            pairs[satellite].append(
                (value_m, truth.ifcb_m(each.time)[truth.satellites.searchsorted(satellite)])
            )
    found, true = np.concatenate([series - np.mean(series, axis=0) for series in pairs.values()]).T
    assert np.corrcoef(found, true)[0, 1] > 0.8
    assert np.polyfit(true, found, 1)[0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("treated", "ignored", "band"),
    [
        ({"model": Model.TF_FP}, {"model": Model.TF_F}, "L1/L5"),
        ({"model": Model.TF_CF}, {"model": Model.TF_F}, "L1/L5"),
        ({}, {"ifcb": Treatment.IGNORED}, "L5"),
        ({"ifcb": Treatment.ESTIMATED}, {"ifcb": Treatment.IGNORED}, "L5"),
    ],
)
def test_ignoring_the_ifcb_shows_in_the_third_bands_residuals(simulated, treated, ignored, band):
    good, bad = (
        residual_rms(simulated.rove(systems="G", minutes=50, **each)[2], band)
        for each in (treated, ignored)
    )
    assert bad > 1.5 * good


@pytest.mark.parametrize(
    "options",
    [
        {"fixing": Fixing.CASCADE},
        {"isb": Isb.WHITE},
        {"isb": Isb.CONSTANT},
        {"code_bias": CodeBias.ESTIMATED},
        {"ifcb": Treatment.ESTIMATED},
        {"frequencies": 2},
        {"weights": {"C": 0.25}},
        {"weights": {"GEO": 0.01}},
        {"mask": 10},
        {"fix_mask": 15},
    ],
    ids=str,
)
def test_each_option_changes_the_solution_and_fixes_at_the_true_position(
    simulated, default_track_m, options
):
    solutions, errors, _ = simulated.rove("TRAC", **options)
    assert np.abs(track_m(solutions) - default_track_m).max() > 1e-6
    fixed = np.array(statuses(solutions)) == Status.FIXED
    assert fixed[-10:].all()
    assert errors[fixed].max() < 0.08


def test_estimated_code_biases_make_the_products_further_bands_irrelevant(simulated):
    (table,) = simulated.products.biases
    error_m = 2.0 * (table.satellites % 5 - 2) * (~table.is_phase & ~is_clock_pair(table))
    wrong = replace(simulated.products, biases=[replace(table, value_m=table.value_m + error_m)])

    def shift_m(code_bias):
        right_m, wrong_m = (
            track_m(simulated.rove(code_bias=code_bias, products=each, minutes=5)[0])
            for each in (simulated.products, wrong)
        )
        return np.abs(wrong_m - right_m).max()

    assert shift_m(CodeBias.ESTIMATED) < 1e-5
    assert shift_m(CodeBias.PRODUCT) > 0.1


def test_the_cascade_reports_its_wide_lanes_before_the_fix(simulated):
    found = statuses(simulated.rove(systems="E", fixing=Fixing.CASCADE, minutes=50)[0])
    assert found.index(Status.WIDE_LANE) < found.index(Status.FIXED)


@pytest.mark.parametrize(
    ("solution", "bands", "status"),
    [
        (QuSolution.A, {"L1", "L2"}, Status.FLOAT),
        (QuSolution.B, {"L1", "L2", "L5"}, Status.FLOAT),
        (QuSolution.C, {"L1", "L2"}, Status.FIXED),
        (QuSolution.D, {"L1", "L2", "L5"}, Status.FIXED),
        (QuSolution.E, {"L1", "L2", "L5"}, Status.FIXED),
    ],
)
def test_qus_solutions(simulated, solution, bands, status):
    solutions, errors, details = simulated.rove(
        systems="G", mode=Mode.STATIC, solution=solution, minutes=50
    )
    assert bands_of(details[-1], "G") == bands
    assert solutions[-1].status == status
    assert errors[-1] < (0.04 if status == Status.FIXED else 0.15)


def test_only_solution_e_fixes_the_extra_wide_lane_at_once(simulated):
    first = {
        name: simulated.rove(systems="E", solution=name, minutes=1)[0][0].status
        for name in (QuSolution.D, QuSolution.E)
    }
    assert first == {QuSolution.D: Status.FLOAT, QuSolution.E: Status.WIDE_LANE}


@pytest.mark.parametrize(
    "bands",
    [
        "E1 E5a E5b",
        "E1 E5a E6",
        "E1 E5 E6",
        "E1 E5a E5b E6 E5",
        "B1C B2a",
        "B1I B3I B1C B2a",
        "L1 L5",
    ],
)
def test_chosen_bands_are_used_and_fixed(simulated, bands):
    system = {"E": "E", "B": "C", "L": "G"}[bands[0]]
    solutions, errors, details = simulated.rove(bands=tuple(bands.split()))
    assert bands_of(details[-1], system) == set(bands.split())
    assert system in map(system_letter, solutions[-1].fixed_satellites)
    assert errors[-1] < 0.05


def test_three_frequencies_are_the_least_amplifying_ones(simulated):
    details = simulated.rove(frequencies=3, minutes=1)[2][0]
    assert bands_of(details, "E") == {"E1", "E5a", "E6"}


def with_galileo_delayed(epochs, start, delay_m):
    """Delay every Galileo code and phase from `start` on, which is a step of the ISB."""
    for epoch in epochs:
        is_galileo = np.array([system_letter(each) == "E" for each in epoch.satellites])
        step_m, systems = delay_m * is_galileo * (epoch.time >= start), epoch.satellites // 100
        cycles = step_m / WAVELENGTH_M[systems, BAND_COLUMN[systems, epoch.signals]]
        yield replace(epoch, code_m=epoch.code_m + step_m, phase_cycles=epoch.phase_cycles + cycles)


@pytest.mark.parametrize(
    ("isb", "least", "most"),
    [(Isb.WHITE, 0.999, 1.001), (Isb.WALK, 0.9, 0.995), (Isb.CONSTANT, 0.0, 0.2)],
)
def test_the_isb_follows_a_step_as_far_as_its_process_noise_allows(simulated, isb, least, most):
    """White noise takes a metre at once, a random walk lags a little, and a constant resists."""
    epochs = simulated.epochs["ROOF"]
    stepped = list(with_galileo_delayed(epochs, ROVER_START + 10 * MINUTE, 1.0))
    plain, delayed = (
        simulated.rove(isb=isb, epochs=each, minutes=11)[2][20] for each in (epochs, stepped)
    )
    assert least < delayed.receiver["isb_galileo_m"] - plain.receiver["isb_galileo_m"] < most


def test_weights_and_masks_take_effect(simulated):
    plain, _, details = simulated.rove()
    assert (
        simulated.rove(weights={"g": 0.01})[0][-1].sigma_enu_m > 1.05 * plain[-1].sigma_enu_m
    ).all()
    assert details[-1].signals["elevation_deg"].min() < 20
    masked, _, details = simulated.rove(mask=20, fix_mask=30)
    elevations = details[-1].signals["elevation_deg"]
    assert (
        20
        <= elevations.min()
        < 30
        <= elevations[np.isin(details[-1].satellites, masked[-1].fixed_satellites)].min()
    )


def test_details_give_the_true_zenith_delay(simulated):
    details = simulated.rove(mode=Mode.STATIC, minutes=50)[2][-1]
    true_m = simulated.simulation.receiver("ROOF").zenith_delay_m(details.time)
    assert details.receiver["zenith_delay_m"] == pytest.approx(true_m, abs=0.015)


def test_forced_gps_calibrations_are_reported_and_shift_e6_most(simulated, caplog):
    own = simulated.rove(systems="E", minutes=1)[2][0]
    assert "Galileo E6 from L2" not in caplog.text
    forced = simulated.rove(systems="E", minutes=1, gps_calibrations=True)
    assert "Galileo E6 from L2" in caplog.text
    shifts = np.abs(forced[2][0].signals["receiver_antenna_m"] - own.signals["receiver_antenna_m"])
    by_band = {band: shifts[np.array(own.bands) == band].max() for band in set(own.bands)}
    assert by_band["E1"] < 1e-5 < by_band["E5b"] < by_band["E6"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bands": ("E6",)}, "Galileo needs a second band"),
        ({"model": Model.DF, "fixing": Fixing.CASCADE}, "needs the uncombined model"),
        ({"solution": QuSolution.A, "frequencies": 3}, "sets the number of frequencies"),
        ({"frequencies": 1}, "too few"),
        ({"weights": {"S": 1.0}}, "cannot be weighted"),
        ({"weights": {"C": float("nan")}}, "the weight of C"),
        ({"mask": 0}, "from 1 to 60"),
    ],
)
def test_impossible_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        RoverOptions(**options).settings(Mode.STATIC)
