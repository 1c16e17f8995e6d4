"""RTKLIB's solutions of the same runs, for comparison."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from figures.scores import Position, ProtectedRun, split_runs
from figures.sets import ANTENNAS, GLOBAL, LOADING, SETS, workers
from figures.store import Store
from narrowlane.formats.igs.sp3_writer import Sp3Writer
from narrowlane.formats.products import read_products
from narrowlane.formats.rinex.clock_writer import ClockWriter
from narrowlane.formats.text.opening import TextFile
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.time import HOUR, MINUTE, GpsTime, from_calendar, from_iso

_PPP_SETTINGS = {
    "pos1-posmode": "ppp-kine",
    "pos1-frequency": "l1+l2",
    "pos1-elmask": "7",
    "pos1-tidecorr": "otl",
    "pos1-ionoopt": "dual-freq",
    "pos1-tropopt": "est-ztd",
    "pos1-sateph": "precise",
    "pos1-posopt1": "on",
    "pos1-posopt2": "on",
    "pos1-posopt3": "on",
    "pos1-navsys": "1",
    "pos2-armode": "off",
    "out-solformat": "xyz",
    "ant1-anttype": "*",
    "file-satantfile": "{}/antennas.atx",
    "file-rcvantfile": "{}/antennas.atx",
    "file-blqfile": "{}/loading.blq",
    "file-dcbfile": "{}/codes.DCB",
}
"""RTKLIB uses only satellites with a broadcast ephemeris, and the day has those of GPS alone."""
_COPIES = {
    "antennas.atx": ANTENNAS,
    "loading.blq": LOADING,
    "codes.DCB": f"{GLOBAL.folder}/P1C12001.DCB.Z",
    "broadcast.20n": f"{GLOBAL.folder}/nav/brdc0010.20n.gz",
}
_NODE_INTERVAL = 5 * MINUTE


def ppp_runs(store: Store, name: str) -> list[ProtectedRun]:
    """Give the float PPP of a set's rovers on the global day, with Wuhan's products."""
    products = store.step("rtklib-products", [*_COPIES.items(), GLOBAL], _Products(store).write)

    def solve(rover: str, observations: Path, _: Path) -> list[ProtectedRun]:
        def make(folder: Path) -> None:
            lines = (f"{key}={text.format(products)}\n" for key, text in _PPP_SETTINGS.items())
            (folder / "ppp.conf").write_text("".join(lines))
            for number, text in enumerate(_cut_into_runs(_unpacked(observations))):
                (folder / "run.20o").write_bytes(text)
                given = [products / f"{number}.{kind}" for kind in ("sp3", "clk")]
                command = "rnx2rtkp", "-k", "ppp.conf", "-o", f"{number}.pos", "run.20o"
                store.run(*command, products / "broadcast.20n", *given, folder=folder)

        folder = store.step(f"rtklib-{rover}", [observations, products, _PPP_SETTINGS], make)
        return split_runs(_read_solutions(folder, "*.pos"), GLOBAL, rover, store.data)

    with ThreadPoolExecutor(workers()) as pool:
        solved = pool.map(solve, *zip(*SETS[name].rovers(store), strict=True))
        return [run for runs in solved for run in runs]


def rtk_folder(store: Store, name: str, rover: str, corrections: Path) -> Path:
    """Run RTK on a virtual base and on the nearest station."""
    return store.script("virtual_rtk", name, rover, "--work", ".", "--corrections", corrections)


def rtk_runs(store: Store, name: str) -> list[ProtectedRun]:
    """Give the RTK of a set's rovers on their nearest sound stations."""
    return [
        run
        for rover, _, corrections in SETS[name].rovers(store)
        for run in split_runs(
            _read_solutions(rtk_folder(store, name, rover, corrections), "real-*.pos"),
            SETS[name].day,
            rover,
            store.data,
        )
    ]


class _Products:
    """RTKLIB reads no packed files, and no more than 99 satellites. Each run gets its own cut."""

    def __init__(self, store: Store) -> None:
        self._data = store.data

    def write(self, folder: Path) -> None:
        for name, source in _COPIES.items():
            (folder / name).write_bytes(_unpacked(self._data / source))
        given = read_products([self._data / GLOBAL.folder / "wuhan"])
        (orbits,), (clocks,) = given.orbits, given.clocks
        flying, ticking = (
            np.array([system_letter(each) == "G" for each in table.satellites.tolist()])
            for table in (orbits, clocks)
        )
        for number, start in enumerate(GLOBAL.starts):
            span = start - HOUR, start + GLOBAL.run_length + HOUR
            with Sp3Writer(orbits.agency, orbits.frame, _NODE_INTERVAL) as writer:
                for row in range(*orbits.times.searchsorted(span)):
                    if (time := int(orbits.times[row])) % _NODE_INTERVAL == 0:
                        states = orbits.position_m[row, flying], orbits.clock_s[row, flying]
                        writer.add(time, orbits.satellites[flying], *states)
                writer.save(folder / f"{number}.sp3")
            with ClockWriter(clocks.agency) as clock_writer:
                for row in range(*clocks.times.searchsorted(span)):
                    kept = ticking & np.isfinite(clocks.clock_s[row])
                    time = int(clocks.times[row])
                    clock_writer.add(time, clocks.satellites[kept], clocks.clock_s[row, kept])
                clock_writer.save(folder / f"{number}.clk")


def _unpacked(path: Path) -> bytes:
    with closing(TextFile(path).pieces()) as pieces:
        return b"".join(pieces)


def _cut_into_runs(rinex: bytes) -> Iterator[bytes]:
    """Give a RINEX 3 file for each run."""
    header, *epochs = re.split(rb"(?m)^(?=> \d{4} )", rinex)
    times = np.array([from_calendar(*map(int, each[2:18].split())) for each in epochs])
    for start in GLOBAL.starts:
        first, end = times.searchsorted([start, start + GLOBAL.run_length])
        yield header + b"".join(epochs[first:end])


def _read_solutions(folder: Path, pattern: str) -> Iterator[Position]:
    for path in sorted(folder.glob(pattern)):
        for line in path.read_text().splitlines():
            if line[:1].isdigit():
                date, clock, *position_m, quality = line.split()[:6]
                time: GpsTime = from_iso(f"{date.replace('/', '-')}T{clock}")
                yield Position(time, np.array(position_m, float), quality == "1")
