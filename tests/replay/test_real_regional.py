"""Real rovers near a lone station, through the commands and on broadcast orbits."""

from itertools import islice

import numpy as np

from formats.rtcm.rtcm_parts import ordered
from narrowlane.formats.products import read_product
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.signals import signal_id
from simulated import narrowlane, read_rows


def xyz(row):
    return np.array([float(row[axis]) for axis in ("x_m", "y_m", "z_m")])


def test_a_moving_rover_is_fixed_within_the_networks_first_seconds(data, tmp_path):
    day, corrections = data / "kamakura-2021-265", tmp_path / "corrections"
    antennas = f"--products={data / 'tables/igs14.atx.gz'}"
    products = [f"--products={day / name}" for name in ("nav", "coordinates.snx")]
    station, rover = day / "obs/3034265G.21O.gz", day / "obs/SEPT265G.21O.gz"
    done = narrowlane("network", station, *products, antennas, "--out", corrections)
    assert done.returncode == 0, done.stderr

    def positions(*flags):
        out = tmp_path / "positions.csv"
        done = narrowlane("ppp", rover, f"--products={corrections}", antennas, "--out", out, *flags)
        assert done.returncode == 0, done.stderr
        return read_rows(out)

    rows = positions("--end=2021-09-22T06:32:00")[3:]
    truth = {row["time"][:19]: xyz(row) for row in read_rows(day / "trajectory.csv")}
    errors_m = np.array(
        [xyz(row) - truth[row["time"][:19]] for row in rows if row["time"][:19] in truth]
    )
    east_m, north_m, _ = local_axes(to_geodetic(xyz(rows[0]))) @ errors_m.T
    assert len(errors_m) > 110 and np.quantile(np.hypot(east_m, north_m), 0.95) < 0.03
    assert {(row["status"], row["technique"]) for row in rows} == {("fixed", "PPP-RTK")}
    assert (
        rows[0]["nearest_station"] == "'3034" and 5000 < int(rows[0]["station_distance_m"]) < 5600
    )

    assert all({"J01", "J02", "J03"} <= set(row["fixed_satellites"].split()) for row in rows[10:])

    plain = positions("--end=2021-09-22T06:30:20", "--atmosphere=none")
    assert {(row["status"], row["technique"]) for row in plain} == {("float", "PPP")}


def test_a_virtual_base_at_the_station_repeats_its_qzss_phases(data, tmp_path):
    day, corrections, out = data / "kamakura-2021-265", tmp_path / "corrections", tmp_path / "v.rnx"
    antennas = f"--products={data / 'tables/igs14.atx.gz'}"
    products = [f"--products={day / name}" for name in ("nav", "coordinates.snx")]
    real = list(islice(read_epochs(day / "obs/3034265G.21O.gz"), 31))
    write_observations(tmp_path / "3034.rnx", real)
    done = narrowlane("network", tmp_path / "3034.rnx", *products, antennas, "--out", corrections)
    assert done.returncode == 0, done.stderr
    place = to_geodetic(read_product(day / "coordinates.snx").coordinates["3034"].position_m)
    # The base has a null antenna, so it stands at the phase centre of the station's.
    antenna = read_product(data / "tables/igs14.atx.gz").antennas.receivers[real[0].site.antenna]
    height_m = place[2] + antenna.calibrations["G01"].offset_m[2]
    position = f"--position={np.degrees(place[0]):.10f},{np.degrees(place[1]):.10f},{height_m:.4f}"
    done = narrowlane("virtual", f"--products={corrections}", antennas, position, "--out", out)
    assert done.returncode == 0, done.stderr

    virtual = next(each for each in read_epochs(out) if each.time == real[20].time)
    for sent, tracked in ("1C", "1C"), ("2L", "2X"):
        cycles = [
            each.phase_cycles[(each.satellites // 100 == 4) & (each.signals == signal_id(code))]
            for each, code in ((virtual, sent), (ordered(real[20]), tracked))
        ]
        differences = np.diff(cycles[0] - cycles[1])
        assert differences.size == 3 and np.abs(differences - np.rint(differences)).max() < 0.15


def test_a_lone_station_serves_glonass_on_its_broadcast_ephemerides(data, tmp_path):
    day, corrections, out = data / "rosalia-2025-001", tmp_path / "corrections", tmp_path / "o.csv"
    station = tmp_path / "RREF.rnx"
    epochs = read_epochs(next(day.glob("obs/RREF*")), systems="GR")
    write_observations(station, list(islice(epochs, 120, 160)))
    flags = f"--products={data / 'tables/igs14.atx.gz'}", "--systems=GR"
    products = [f"--products={day / name}" for name in ("nav", "coordinates.snx")]
    done = narrowlane("network", station, *products, *flags, "--out", corrections)
    assert done.returncode == 0, done.stderr
    done = narrowlane(
        "ppp", station, f"--products={corrections}", flags[0], "--systems=R", "--out", out
    )
    assert done.returncode == 0, done.stderr
    last = read_rows(out)[-1]
    truth_m = read_product(day / "coordinates.snx").coordinates["RREF"].position_m
    # Five or six satellites converge slowly, but the errors must match the sigmas.
    sigma_m = np.linalg.norm([float(last[f"sigma_{axis}_m"]) for axis in ("east", "north", "up")])
    assert last["status"] == "float" and np.linalg.norm(xyz(last) - truth_m) < 2 * sigma_m < 5


def test_a_rover_under_trees_is_mostly_fixed_and_within_its_levels(data, tmp_path):
    day, corrections, out = (
        data / "rosalia-2025-001",
        tmp_path / "corrections",
        tmp_path / "out.csv",
    )
    rover, station = sorted((day / "obs").iterdir())
    write_observations(tmp_path / "RREF.rnx", list(islice(read_epochs(station), 120, 180)))
    antennas = f"--products={data / 'tables/igs14.atx.gz'}"
    products = [f"--products={day / name}" for name in ("nav", "coordinates.snx")]
    done = narrowlane("network", tmp_path / "RREF.rnx", *products, antennas, "--out", corrections)
    assert done.returncode == 0, done.stderr
    window = "--start=2025-01-01T01:00:00", "--end=2025-01-01T01:30:00"
    done = narrowlane("ppp", rover, f"--products={corrections}", antennas, *window, "--out", out)
    assert done.returncode == 0, done.stderr

    rows, true_m = (
        read_rows(out),
        read_product(day / "coordinates.snx").coordinates["RACT"].position_m,
    )
    east_m, north_m, _ = local_axes(to_geodetic(true_m)) @ ([*map(xyz, rows)] - true_m).T
    errors_m, fixed = (
        np.hypot(east_m, north_m),
        np.array([row["status"] == "fixed" for row in rows]),
    )
    assert len(rows) == 60 and fixed.mean() > 0.5 and errors_m[fixed].max() < 0.1
    assert (errors_m < [float(row["protection_horizontal_m"]) for row in rows]).all()
