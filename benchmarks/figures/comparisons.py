"""The figures in which models, streams and corrections are compared with outside values."""

import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from figures.pages import paragraph, span, table
from figures.scores import read_rows
from figures.script_parts import found_in, printed
from figures.sets import ANTENNAS, EUROPE, GLOBAL, OWN, SETS
from figures.store import NARROWLANE, TOP, MeasurementError, Store, output_of
from narrowlane.formats.text.opening import TextFile
from narrowlane.gnss.time import HOUR, SECOND, GpsTime, from_calendar, from_iso

_IFCB_ON_L5 = 0.793
"""GREAT's IFCB is that of the L1/L5 ionosphere-free combination, and ours that of L5's phase."""
_SETTLED = from_calendar(2020, 1, 1, 12)
_WINDOW, _FEWEST_EPOCHS = 2 * HOUR, 120


def _tested(store: Store, *tests: str, variables: tuple[str, ...] = ()) -> str:
    """Give what some tests print. They must pass, and none may skip."""
    paths = [f"{TOP}/tests/{each}" for each in tests]
    command = (
        "env",
        *variables,
        sys.executable,
        "-m",
        "pytest",
        "-qs",
        "-p",
        "no:cacheprovider",
        *paths,
    )
    text = output_of(store.command("tests", *command, depends_on=[TOP / "tests"]))
    if "skipped" in text.splitlines()[-1]:
        raise MeasurementError(f"some of {', '.join(tests)} skipped; see CONTRIBUTING.md")
    return text


def _assessed(store: Store, name: str, *words: object) -> dict[str, dict[str, str]]:
    """Give a table of `narrowlane assess` by system."""
    folder = store.command("assess", *NARROWLANE, "assess", *words, "--out", ".")
    return {row["system"]: row for row in read_rows(folder / f"{name}.csv")}


def _listed(metres: str) -> str:
    return "{:.0f}, {:.0f} and {:.0f} cm".format(*(100 * float(each) for each in metres.split()))


def models(store: Store) -> str:
    text = _tested(
        store,
        "models/site/test_tides.py",
        "models/satellite/test_yaw.py",
        "models/satellite/test_orbits.py",
        "models/satellite/test_supplied_attitude.py",
        "models/test_real_residuals.py",
    )

    def largest(pattern: str) -> float:
        return max(map(float, found_in(text, pattern)))

    solid, ocean = (
        largest(rf"{each}: at most (\S+) mm") for each in ("solid tide", "ocean loading")
    )
    yaws = found_in(text, r"([A-Z][\w-]+): \d+ rows, at most (\S+) degrees")
    reaches = found_in(text, r"(\d+) s past a table of (\d+) s: (\S+) mm")
    residuals = span(map(float, found_in(text, r"(\S+) mm RMS of")))
    ((turning, nominal),) = found_in(text, r"in turns (\S+) mm, with nominal yaw (\S+) mm")
    rows = {
        "Solid tide; ocean loading": f"{solid} mm; {ocean} mm from the IERS test cases",
        "Yaw, against Orekit's reference attitudes": ", ".join(f"{k} {v}°" for k, v in yaws),
        "The other yaw laws outside turns, against CODE's ORBEX": "{}°".format(
            largest(r"from the laws: at most (\S+) degrees")
        ),
        "Extrapolation of a **simulated** orbit": ", ".join(
            f"{error} mm at {int(reach) // 60} min past a {int(step) // 60} min table"
            for reach, step, error in reaches
        ),
        "Ionosphere-free phase residuals on Wuhan's products": f"{residuals} mm RMS at ABMF",
        "The same at BRUX during yaw turns": f"{turning} mm, against {nominal} mm with nominal yaw",
    }
    orbits = _assessed(store, "orbit_summary", store.data / "ultra-rapid/week-1949")["GPS"]
    radial, along, across = (float(orbits[f"{each}_cm"]) for each in ("radial", "along", "cross"))
    return f"{table(('Model', 'Agreement'), rows.items())}\n\n" + paragraph(
        f"""Real IGS ultra-rapid orbits of GPS week 1949, at ages of 3 to 9 h, are off by
        {radial:.1f} cm radially, {along:.1f} cm along and {across:.1f} cm across track."""
    )


def live_streams(store: Store) -> str:
    _, observations, corrections = next(SETS["europe"].rovers(store))
    products = corrections, store.data / EUROPE.folder / "nav", store.data / ANTENNAS
    formats = found_in(
        printed(store, "ssr_agreement", observations, "--products", *products),
        r"^(\w+), (\d+) bytes .*: (\d+) epochs, (\d+) fixed directly, (\d+) .* (\S+) mm where",
    )
    encoded = " ".join(
        f"Of {epochs} epochs, {direct} are fixed directly and {sent} through `{name}`, within "
        f"{apart} mm RMS, at {int(size) / 1000:.1f} kB an epoch."
        for name, size, epochs, direct, sent, apart in formats
    )
    cast = " ".join(
        f"Of {each['epochs_redis']} epochs, {each['fixed_redis']} are fixed through Redis and "
        f"{each['fixed_ssr']} through `{name}`, within {each['rms_fixed_mm']} mm RMS."
        for name, each in json.loads(printed(store, "ssr_day", "--hours", 4)).items()
    )
    rows = [
        ("BRUX on the European day, through SSR and directly", encoded, "ssr_agreement.py"),
        ("The same through the caster and through Redis", cast, "ssr_day.py --hours 4"),
    ]
    for title, words in (
        ("Kamakura", "kamakura"),
        ("An hour of VITY in Paris", "paris --minutes 60"),
    ):
        found = json.loads(printed(store, "live_regional", *words.split()))
        service, field = found["service"], found["field"]
        result = (
            f"Of {service['epochs_file']} epochs, {service['fixed_file']} are fixed from files, "
            f"{service['fixed_live']} in the service and {field['fixed_live']} in the field "
            f"client. They differ by {service['rms_cm']:.2f} and {field['rms_cm']:.2f} cm RMS."
        )
        rows.append((f"{title}, live and from files", result, f"live_regional.py {words}"))
    lines = [(title, result, f"`benchmarks/{command}`") for title, result, command in rows]
    link = "live/roles/outputs/test_caster_atmosphere.py"
    (sent,) = found_in(_tested(store, link), r"\d+ of \d+ satellites and .* kbit/s")
    title = "The link at 5 s, with **simulated** satellites and 400 stations of made-up delays"
    lines.append((title, f"A client with a GGA gets {sent}.", f"`pytest -s tests/{link}`"))
    return table(("Comparison", "Result", "Command"), lines)


def outside_streams(store: Store) -> str:
    rtklib = [
        f"ssr/test_rovers.py::test_rtklib_computes_a_float_ppp_from_our_{each}"
        for each in ("stream", "files")
    ]
    text = _tested(store, *rtklib, "ssr/test_real_streams.py")
    off = {name: 100 * float(m) for name, m in found_in(text, r"^(igs|rtcm|files): (\S+) m$")}
    (corrected,) = found_in(text, r"satellites: .* then \[(.+)\] m")
    has = found_in(text, r"^[GE]: \[(.+)\] m (\S+)")
    captures = store.data / "rtcm/ssr/HAS_SSRA00EUH0_20260708_1933.rtcm3", store.data / ANTENNAS
    carried = printed(store, "ssr_carry", *captures, "--start", "2026-07-08T19:40", "--minutes", 80)
    ((median_mm, most_mm),) = found_in(carried, r"median (\S+) mm.* largest (\d+) mm")
    every, msm = "NARROWLANE_EVERY_MESSAGE=1", "test_against_pyrtcm.py::test_msm_of_every_capture"
    text = _tested(store, f"formats/rtcm/{msm}", variables=(every,))
    (compared,) = found_in(text, r"(\d+) MSM compared")
    rows = [
        (
            "RTKLIB 2.4.3's static GPS PPP on our streams of Wuhan's products",
            f"After 2 h it is {off['igs']:.1f} cm (`igs`) and {off['rtcm']:.1f} cm (`rtcm`) off, "
            f"against {off['files']:.1f} cm on files.",
            "`pytest -s tests/ssr`",
        ),
        (
            "Real SSRA03IGS0 against IGS ultra-rapid GPS orbits, at one epoch",
            f"They differ by {_listed(corrected)} radially, along and across track.",
            "The same",
        ),
        (
            "Real Galileo HAS against SSRA03IGS0",
            " ".join(
                f"{system} orbits differ by {_listed(orbits)}, "
                f"and clocks by {100 * float(m):.0f} cm."
                for system, (orbits, m) in zip(("GPS", "Galileo"), has, strict=True)
            )
            + " Both rows use an outdated ANTEX file.",
            "The same",
        ),
        (
            'The orbit extrapolated under `use = "clocks"`, against 80 min of HAS',
            f"The transverse difference has a median of {median_mm} mm, and reaches {most_mm} mm.",
            "`benchmarks/ssr_carry.py`",
        ),
        (
            f"{int(compared):,} real MSM against pyrtcm",
            "Every field is equal.",
            f"`{every} pytest tests/formats/rtcm`",
        ),
    ]
    return table(("Comparison", "Result", "Command"), rows)


def corrections(store: Store) -> str:
    own, day = OWN.corrections(store), store.data / GLOBAL.folder
    (published,) = day.glob("wuhan/*CLK*")
    clocks = _assessed(store, "clock_summary", *own.glob("*.CLK"), "--reference", published)
    scatters = ", ".join(f"{float(row['scatter_cm']):.2f} cm ({k})" for k, row in clocks.items())
    fcbs = read_rows(own / "fcb.csv")
    beidou = {
        row["satellite"] for row in fcbs if row["lane"] == "nl" and row["satellite"][0] == "C"
    }
    wide_lane = wide_lane_rms_cycles(fcbs, _lines(day / "published/sgg20863_COD0MGXFIN.fcb.gz"))
    ifcb_m = ifcb_scatter_m(read_rows(own / "ifcb.csv"), _lines(day / "published/ifcb_2020001.gz"))
    return paragraph(
        f"""After noon, the `global` network's GPS wide-lane FCBs differ from Wuhan's by
        {wide_lane:.3f} cycle RMS. In the median over two hours, its IFCB scatters about GREAT's by
        {1000 * ifcb_m:.1f} mm, and its clocks about Wuhan's by {scatters}. Narrow-lane FCBs cover
        {len(beidou)} BeiDou satellites."""
    )


def _lines(path: Path) -> list[str]:
    with closing(TextFile(path).pieces()) as pieces:
        return b"".join(pieces).decode().splitlines()


def wide_lane_rms_cycles(rows: Iterable[dict[str, str]], published: Iterable[str]) -> float:
    """Compare FCBs as phasors, after turning each epoch's by their mean, which is the datum."""
    daily = dict(re.findall(r"(?m)^WL +(G\d\d) +\d+ +(\S+)", "\n".join(published)))
    apart = defaultdict(list)
    for row in rows:
        if row["lane"] == "wl" and row["satellite"] in daily and from_iso(row["time"]) >= _SETTLED:
            apart[row["time"]].append(float(row["cycles"]) - float(daily[row["satellite"]]))
    phasors = [np.exp(2j * np.pi * np.array(cycles)) for cycles in apart.values()]
    left_cycles = np.angle(np.concatenate([each / each.mean() for each in phasors])) / (2 * np.pi)
    return float(np.sqrt(np.mean(left_cycles**2)))


def ifcb_scatter_m(rows: Iterable[dict[str, str]], published: Iterable[str]) -> float:
    """Give the median standard deviation of the difference, by satellite and window."""
    own_m = {(from_iso(row["time"]), row["satellite"]): float(row["ifcb_m"]) for row in rows}
    apart_m = defaultdict(list)
    for time, satellite, value_m in _great_ifcb(published):
        if (time, satellite) in own_m:
            apart_m[satellite, time // _WINDOW].append(own_m[time, satellite] - value_m)
    full = (each for each in apart_m.values() if len(each) >= _FEWEST_EPOCHS)
    return float(np.median([np.std(each) for each in full]))


def _great_ifcb(lines: Iterable[str]) -> Iterator[tuple[GpsTime, str, float]]:
    """Read a file of the global day, in which an `x` marks a satellite without a value."""
    midnight = time = from_calendar(2020, 1, 1)
    for name, *values in filter(None, map(str.split, lines)):
        if name == "EPOCH-TIME":
            time = midnight + round(float(values[1])) * SECOND
        elif name.startswith("G"):
            yield time, name, _IFCB_ON_L5 * float(values[0])
