"""Real files, against readings that share no code with ours."""

import gzip
import json
import subprocess
from itertools import islice

import hatanaka
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from narrowlane.cli.main import app
from narrowlane.formats.igs.antex_writer import write_antex
from narrowlane.formats.igs.sp3_writer import Sp3Writer
from narrowlane.formats.products import read_product, read_products
from narrowlane.formats.rinex.clock_writer import ClockWriter
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import AntennaCatalogue
from narrowlane.gnss.satellites import satellite_id, satellite_name
from narrowlane.gnss.signals import signal_code
from narrowlane.gnss.time import MINUTE, from_calendar


def text_lines(path):
    raw = path.read_bytes()
    return (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode("latin-1").splitlines()


def time_of(words):
    return from_calendar(*map(int, words[:5]), float(words[5]))


def observed(epochs):
    """By time, satellite and RINEX 3 type."""
    return {
        (epoch.time, satellite_name(satellite), quantity + signal_code(signal)): value
        for epoch in epochs
        for quantity, values in (("C", epoch.code_m), ("L", epoch.phase_cycles))
        for satellite, signal, value in zip(epoch.satellites, epoch.signals, values, strict=True)
        if value == value
    }


def plainly_read(lines):
    """The same from RINEX 3, field by field."""
    types, found, flag = {}, {}, None
    for line in lines:
        if line[60:].startswith("SYS / # / OBS TYPES"):
            system = line[0].strip() or list(types)[-1]
            types.setdefault(system, []).extend(line[6:60].split())
        elif line.startswith(">"):
            flag = line[31]
            time = time_of(line[1:].split()) if flag in "01" else None
        elif flag in ("0", "1") and line.strip():
            for index, name in enumerate(types[line[0]]):
                value = float(line[3 + 16 * index :][:14].strip() or 0)
                if value and name[0] in "CL":
                    name = name.replace("1I", "2I") if line[0] == "C" else name
                    found[time, line[:3].replace(" ", "0"), name] = value
    return found


def test_observations_agree_with_a_plain_reading(data):
    compared = 0
    for path in (data / "formats/obs").iterdir():
        lines = hatanaka.decompress(path.read_bytes()).decode("latin-1").splitlines()
        if float(lines[0][:9]) >= 3:
            assert observed(read_epochs(path)) == plainly_read(lines), path
            compared += 1
    assert compared >= 10


@pytest.mark.parametrize("name", ["zegv0010.21o", "AJAC3550.21O", "14601736.18o", "bogi1210.09o"])
def test_version_2_agrees_with_rtklib(data, peer, tmp_path, name):
    path, converted = data / "formats/obs" / name, tmp_path / "converted.rnx"
    command = [peer("convbin"), "-r", "rinex", "-v", "3.04", "-f", "6", "-o", converted, path]
    subprocess.run(command, check=True, capture_output=True)

    def by_band(values):
        return {(*key[:2], key[2][:2], value) for key, value in values.items() if key[1][0] in "GE"}

    theirs, ours = (
        by_band(plainly_read(text_lines(converted))),
        by_band(observed(read_epochs(path))),
    )
    assert theirs and theirs <= ours
    assert {entry[:3] for entry in theirs} == {entry[:3] for entry in ours}


@pytest.mark.parametrize("pattern", ["ACOR*", "AJAC*", "DUTH*", "KOSG*", "aopr*", "bogi*", "zegv*"])
def test_hatanaka_pairs_agree(data, pattern):
    compact, plain = (
        [vars(epoch) for epoch in read_epochs(path)]
        for path in (data / "formats/obs").glob(pattern)
    )
    assert plain
    np.testing.assert_equal(compact, plain)


def test_a_day_with_a_header_in_its_middle(data, caplog):
    times = [epoch.time for epoch in read_epochs(data / "europe-2016-005/obs/m0se0050.16o.Z")]
    assert times == [from_calendar(2016, 1, 5) + n * MINUTE // 2 for n in range(2880)]
    assert not caplog.text


def test_orbits_agree_with_a_plain_reading(data):
    wide = data / "global-2020-001/final-orbits/WUM0MGXFIN_20200010000_01D_15M_ORB.SP3.gz"
    for path in [*(data / "formats/sp3").iterdir(), wide]:
        (table,), lines = read_product(path).orbits, text_lines(path)
        times = [time_of(line[1:].split()) for line in lines if line.startswith("* ")]
        records = sorted(
            (
                index // table.satellites.size,
                satellite_id(line[1:4]),
                *map(float, line[4:60].split()),
            )
            for index, line in enumerate(line for line in lines if line.startswith("P"))
        )
        values = np.array(records)[:, 2:].reshape(len(times), -1, 4)
        values[(values == 0) & [1, 1, 1, 0] | (values > 999999) > 0] = np.nan
        assert_array_equal(table.times, times)
        assert_array_equal(table.position_m, values[..., :3] * 1e3)
        assert_array_equal(table.clock_s, values[..., 3] * 1e-6)
    assert table.satellites.size > 99


def test_clocks_agree_with_a_plain_reading(data):
    for path in (data / "formats/clk").iterdir():
        (table,) = read_product(path).clocks
        rows = [line.split() for line in text_lines(path) if line.startswith("AS ")]
        places = (
            table.times.searchsorted([time_of(row[2:]) for row in rows]),
            table.satellites.searchsorted([satellite_id(row[1]) for row in rows]),
        )
        assert_allclose(table.clock_s[places], [float(row[9]) for row in rows], 1e-15)
        assert np.isfinite(table.clock_s).sum() == len(set(zip(*places, strict=True)))


def test_biases_agree_with_a_plain_reading(data):
    for path in (data / "formats/bias").iterdir():
        (table,) = read_product(path).biases
        rows = [
            line for line in text_lines(path) if line[1:4] in ("OSB", "DSB") and line[15] == " "
        ]
        assert_allclose(table.value_m, [float(row[70:91]) * 0.299792458 for row in rows], 1e-14)
        assert list(map(satellite_name, table.satellites)) == [row[11:14] for row in rows]
        assert list(map(signal_code, table.signals)) == [row[26:28] for row in rows]
        assert table.antenna_in_wide_lane != path.name.startswith("CAS")


def test_coordinates_agree_with_a_plain_reading(data):
    for path in (data / "formats/sinex").iterdir():
        lines, coordinates = text_lines(path), read_product(path).coordinates
        first = next(n for n, line in enumerate(lines) if line.startswith("+SOLUTION/ESTIMATE"))
        last = next(n for n, line in enumerate(lines) if line.startswith("-SOLUTION/ESTIMATE"))
        z_m = {line[14:18]: float(line[47:68]) for line in lines[first:last] if "STAZ" in line}
        assert {code: each.position_m[2] for code, each in coordinates.items()} == z_m


def test_every_antenna_offset_and_last_pattern_value(data):
    path = data / "tables/igs14.atx.gz"
    antennas, lines = read_product(path).antennas, text_lines(path)
    every = [each for history in antennas.satellites.values() for each in history]
    found = [
        (calibration.offset_m[2], calibration.pattern_m[-1, calibration.pattern_m.shape[1] // 2])
        for antenna in every + list(antennas.receivers.values())
        for calibration in antenna.calibrations.values()
    ]
    offsets = [lines[n + 1] for n, line in enumerate(lines) if "START OF FREQUENCY" in line]
    rows = [lines[n - 1].split()[1:] for n, line in enumerate(lines) if "END OF FREQUENCY" in line]
    expected = [
        (float(offset[20:30]), float(row[len(row) // 2]))
        for offset, row in zip(offsets, rows, strict=True)
    ]
    assert_allclose(1e3 * np.array(sorted(found)), sorted(expected), atol=1e-9)


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False).stdout


def test_inspect_summarises_every_sample(data, caplog):
    paths = [*(data / "formats").glob("*/*"), *data.glob("*/*.DCB*"), *data.glob("tables/*.blq*")]
    for path in [*paths, data / "rtcm/observations/javad.rtcm", data / "tables/igs14.atx.gz"]:
        summary = json.loads(inspect(path, "--json"))
        assert isinstance(summary["epochs"], int), path
        assert summary["satellites"] == sorted(summary["satellites"])
        assert "note" not in summary
        if path.parent.name in ("obs", "sp3", "clk", "bias", "orbex", "observations"):
            assert summary["epochs"] and summary["satellites"], path
    # This sample claims applied antenna variations, and has observations under an event's flag.
    assert [each.split(": ")[0].split("/")[-1] for each in caplog.messages] == [
        f"cycle-slip.00o, line {line}" for line in (17, 18, *range(54, 59))
    ]


def test_inspect_in_words(data):
    text = inspect(data / "ultra-rapid/week-1949/igu19490_00.sp3.gz")
    assert "epochs 192 " in " ".join(text.split())
    assert "predicted from 2017-05-14T00:00:00" in " ".join(text.split())
    assert "R01 R02 R03" in inspect(data / "formats/nav/amel0010.21g")
    with pytest.raises(InputError, match="of no kind"):
        inspect(data / "tables/gpt2_5.grd.gz")


def test_rtklib_solves_alike_from_the_files_that_we_write(data, peer, tmp_path):
    day, theirs, ours = data / "esbc-2020-177", tmp_path / "theirs", tmp_path / "ours"
    theirs.mkdir(), ours.mkdir()
    observations, antex = next(day.glob("*MO.crx.gz")), data / "tables/igs14.atx.gz"
    orbit_file, clock_file = next(day.glob("*20201770000*SP3.gz")), next(day.glob("*CLK.gz"))
    (theirs / "a.rnx").write_bytes(hatanaka.decompress(observations.read_bytes()))
    for path, name in ((orbit_file, "a.sp3"), (antex, "igs14.atx")):
        (theirs / name).write_bytes(gzip.decompress(path.read_bytes()))
    # RTKLIB weights by the clocks' sigmas, which we do not write.
    lines = (line[:59] if line[:3] == "AS " else line for line in text_lines(clock_file)[:60_000])
    (theirs / "a.clk").write_text("\n".join(lines) + "\n")
    (tmp_path / "a.nav").write_bytes(gzip.decompress(next(day.glob("*MN.rnx.gz")).read_bytes()))

    epochs = list(islice(read_epochs(observations, start=from_calendar(2020, 6, 25, 3)), 60))
    products = read_products([orbit_file, clock_file, antex])
    write_observations(ours / "a.rnx", epochs)
    name = epochs[0].site.antenna
    used = AntennaCatalogue({name: products.antennas.receivers[name]}, products.antennas.satellites)
    write_antex(ours / "igs14.atx", used)
    (orbits,), (clocks,) = products.orbits, products.clocks
    with Sp3Writer("NLN", "IGb14", 15 * MINUTE) as sp3, ClockWriter("NLN") as clk:
        for time, *values in zip(
            orbits.times.tolist(), orbits.position_m, orbits.clock_s, strict=True
        ):
            sp3.add(time, orbits.satellites, *values)
        for time, clock_s in zip(clocks.times[:480].tolist(), clocks.clock_s, strict=False):
            clk.add(time, clocks.satellites, clock_s)
        sp3.save(ours / "a.sp3"), clk.save(ours / "a.clk")

    def solve(folder):
        window = ["-ts", "2020/06/25", "03:00:00", "-te", "2020/06/25", "03:29:30"]
        files = ["a.rnx", "../a.nav", "a.sp3", "a.clk"]
        command = [peer("rnx2rtkp"), "-k", day / "rnx2rtkp.conf", *window, *files]
        output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        return np.loadtxt(output.stdout.splitlines(), comments="%", usecols=range(2, 7))

    expected = solve(theirs)
    assert expected.shape[0] == 60 and (expected[:, 3] == 6).all()
    assert_allclose(solve(ours), expected, rtol=0, atol=1e-3)
