import re

import numpy as np
import pytest

from narrowlane.formats.products import read_product
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.gnss.time import MINUTE, to_iso
from simulated import ROVER_START, narrowlane, read_rows


def window(first_min, last_min):
    return (
        "--start",
        to_iso(ROVER_START + first_min * MINUTE),
        "--end",
        to_iso(ROVER_START + last_min * MINUTE),
    )


def test_a_restart_is_a_fresh_start(simulated, tmp_path):
    both, second = tmp_path / "both.csv", tmp_path / "second.csv"
    assert simulated.ppp(*window(0, 20), "--restart-every", "10min", "--out", both).returncode == 0
    assert simulated.ppp(*window(10, 15), "--out", second).returncode == 0
    rows = read_rows(both)
    assert list(rows[0])[:5] == ["time", "x_m", "y_m", "z_m", "status"]
    assert len(rows) == 40
    assert rows[19]["status"] == "fixed"
    before_m, after_m = (float(rows[each]["protection_horizontal_m"]) for each in (19, 20))
    assert before_m < 0.1 and after_m > 1
    assert read_rows(second) == rows[20:30]


def test_details_are_written_with_the_estimated_ifcb(simulated, tmp_path):
    flags = "--model", "tf-c", "--details", tmp_path / "why", "--out", tmp_path / "out.csv"
    assert simulated.ppp(*window(0, 2), *flags).returncode == 0
    assert len(read_rows(tmp_path / "why" / "receiver.csv")) == 4
    combinations = {row["band"] for row in read_rows(tmp_path / "why" / "signals.csv")}
    assert combinations == {"L1/L2", "L1/L5", "E1/E5a", "E1/E5b", "B1I/B3I", "B1I/B2", "B3I/B1C"}
    assert {row["satellite"][0] for row in read_rows(tmp_path / "why" / "ifcb.csv")} == set("GEC")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--start", "2031-01-01T00:00:00"], "no observations in the chosen time"),
        (["--start", "yesterday"], "'yesterday' is not a time"),
        (["--systems", "S"], "not a choice of systems"),
        (["--bands", "E1,E7"], "'E7' is not a band"),
        (["--products", "absent.sp3"], "absent.sp3"),
    ],
)
def test_bad_input_is_named_and_an_earlier_result_is_kept(simulated, tmp_path, flags, cause):
    (out := tmp_path / "out.csv").write_text("earlier")
    done = simulated.ppp(*flags, "--out", out)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert out.read_text() == "earlier"


def test_without_phase_biases_the_rover_floats_and_says_why(simulated, tmp_path):
    products = [
        *simulated.corrections.glob("*.SP3"),
        *simulated.corrections.glob("*.CLK"),
        simulated.rover_products[1],
    ]
    done = simulated.ppp(*window(0, 5), "--out", tmp_path / "out.csv", products=products)
    assert re.search("no phase bias, and stay float.*: GPS L1, GPS L2", done.stderr)
    assert done.stderr.count("WARNING") <= 3
    flags = "--verbose", "--out", tmp_path / "out.csv"
    verbose = simulated.ppp(*window(0, 5), *flags, products=products)
    assert verbose.stderr.count("GPS L1 has no phase bias") == 1
    assert {row["status"] for row in read_rows(tmp_path / "out.csv")} == {"float"}


def test_products_of_another_day_are_refused_with_their_span(simulated, data, tmp_path):
    products = [data / "global-2020-001/wuhan", data / "tables/igs14.atx.gz"]
    done = simulated.ppp("--out", tmp_path / "out.csv", products=products)
    assert done.returncode == 1
    assert "the products miss 150 epochs" in done.stderr
    assert "2020-01-01T00:00:00" in done.stderr


def test_codes_own_files_go_together_though_one_says_aiub(data, tmp_path):
    day, out = data / "kamakura-2021-265", tmp_path / "out.csv"
    given = (f"--products={path}" for path in (day / "code", data / "tables/igs14.atx.gz"))
    done = narrowlane("ppp", day / "obs/3034265G.21O.gz", *given, "--out", out)
    assert done.returncode == 0, done.stderr
    assert "are not used" not in done.stderr and "GPS L1 has no" not in done.stderr
    assert len(read_rows(out)) == 360


@pytest.mark.parametrize("mode", ["kinematic", "static"])
def test_a_real_receiver_fixes_all_three_systems_on_published_products(data, tmp_path, mode):
    day, out = data / "global-2020-001", tmp_path / "out.csv"
    products = [day / "wuhan", data / "tables/igs14.atx.gz", data / "tables/OceanLoading.blq.gz"]
    span = "--start", "2020-01-01T13:00:00", "--end", "2020-01-01T14:00:00"
    given = (f"--products={path}" for path in products)
    done = narrowlane(
        "ppp", next(day.glob("obs/CEBR*")), *given, *span, "--mode", mode, "--out", out
    )
    assert done.returncode == 0, done.stderr
    late = read_rows(out)[30:]
    assert {row["status"] for row in late} == {"fixed"}
    assert {name[0] for name in late[-1]["fixed_satellites"].split()} == set("GEC")
    truth = read_product(day / "coordinates.snx").coordinates["CEBR"].position_m
    errors = np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in late]) - truth
    assert np.sqrt((errors**2).sum(axis=1).mean()) < 0.025


def test_epochs_that_go_back_in_time_are_skipped_with_a_warning(simulated, tmp_path):
    epochs, path = simulated.epochs["ROOF"], tmp_path / "muddled.rnx"
    write_observations(path, epochs[50:56] + epochs[52:60])
    given = (f"--products={each}" for each in simulated.rover_products)
    done = narrowlane("ppp", path, *given, "--out", tmp_path / "out.csv")
    assert "4 epochs repeat or precede" in done.stderr
    assert len(read_rows(tmp_path / "out.csv")) == 10


def test_a_projected_frame_and_a_geoid_add_the_last_columns(simulated, tmp_path):
    flags = "--frame", "EPSG:32650", "--geoid", "egm96", "--out", tmp_path / "out.csv"
    done = simulated.ppp(*window(0, 1), *flags)
    assert done.stderr.count("its stated accuracy is") == 1
    row = read_rows(tmp_path / "out.csv")[-1]
    assert list(row)[-3:] == ["easting_m", "northing_m", "orthometric_height_m"]
    assert row["frame"] == "WGS 84 (G2296) / UTM zone 50N"
