"""The published orbits and the predictions that they correct, against the final orbits."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from figures.pages import table
from figures.sets import SETS
from figures.store import Store
from narrowlane.formats.products import read_products
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.systems import CONSTELLATIONS, SATELLITE_LIMIT, SYSTEM_NAMES
from narrowlane.gnss.time import DAY, MINUTE, GpsTime
from narrowlane.models.satellite.orbits import merge_orbits
from narrowlane.network.adjustment.hill import frames_of
from narrowlane.network.orbit_blending import OrbitBlender

HEADING = "Networks", "System", "Predicted, cm", "Published, cm", "Gain along / across, %"
_INTERVAL = 15 * MINUTE


def orbits(store: Store) -> str:
    rows = []
    for name in "global-all", "europe":
        folders = [network.corrections(store) for network in SETS[name].networks]
        rows += orbit_rows(name, store.data / SETS[name].day.folder, folders)
    return table(HEADING, rows)


def orbit_rows(name: str, day: Path, folders: Sequence[Path]) -> Iterator[list[str]]:
    """Give each system's radial, along-track and cross-track RMS over all of these networks."""
    final = merge_orbits(read_products([day / "final-orbits"]).orbits)
    published = [read_products([*folder.glob("*.SP3")]).orbits[0] for folder in folders]
    start = int(published[0].times[published[0].times.size // 2]) // DAY * DAY
    times, blender = range(start, start + DAY - _INTERVAL, _INTERVAL), OrbitBlender()
    for each in read_products([day / "ultra-rapid"]).orbits:
        blender.offer(each)
    windows = {time: blender.step(time) for time in range(start, times.stop, 5 * MINUTE)}
    before_m = _errors_m(final, times, windows.__getitem__)
    after_m = np.concatenate([_errors_m(final, times, lambda _, own=own: own) for own in published])
    for letter, system in CONSTELLATIONS.items():
        own = system_index(np.arange(SATELLITE_LIMIT)) == system.index
        if np.isfinite(after_m[:, own]).any():
            before, after = (
                np.sqrt(np.nanmean(e[:, own] ** 2, (0, 1))) for e in (before_m, after_m)
            )
            listed = ["/".join(f"{100 * each:.1f}" for each in rms) for rms in (before, after)]
            gains = " / ".join(f"{100 * each:.0f}" for each in 1 - after[1:] / before[1:])
            yield [f"`{name}`", SYSTEM_NAMES[letter], *listed, gains]


def _errors_m(final: OrbitTable, times: range, table_at: Callable[[GpsTime], OrbitTable]) -> Floats:
    errors_m = []
    for time in times:
        frames = frames_of(final, time)
        errors_m.append(
            frames.components(frames_of(table_at(time), time).position_m - frames.position_m)
        )
    return np.array(errors_m)
