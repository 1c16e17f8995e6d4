"""The real days, and the sets of rovers that are run on them. docs/results.md describes them."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from figures.store import NARROWLANE, Store
from narrowlane.gnss.time import HOUR, MINUTE, SECOND, Duration, GpsTime, from_iso, to_iso

ANTENNAS, LOADING = "tables/igs14.atx.gz", "tables/OceanLoading.blq.gz"


@dataclass(frozen=True)
class Day:
    """Each rover of a day starts afresh `runs` times. Paths begin in the data's folder."""

    folder: str
    first_run: str
    runs: int = 10
    run_length: Duration = 2 * HOUR
    interval: Duration = 30 * SECOND
    tables: tuple[str, ...] = (ANTENNAS, LOADING)

    @property
    def starts(self) -> range:
        first: GpsTime = from_iso(self.first_run)
        return range(first, first + self.runs * self.run_length, self.run_length)

    def observations(self, data: Path, folder: str = "obs") -> dict[str, Path]:
        paths = sorted((data / self.folder / folder).iterdir())
        return {path.name[:4].upper(): path for path in paths}


GLOBAL = Day("global-2020-001", "2020-01-01T02:00:00")
EUROPE = Day("europe-2016-005", "2016-01-05T02:00:00")
SAN_DIEGO = Day(
    "sandiego-2024-328", "2024-11-23T02:00:00", tables=("sandiego-2024-328/igs20-gps.atx.gz",)
)
PARIS = Day("paris-2023-313", "2023-11-09T09:00:00", 20, 30 * MINUTE)
KAMAKURA = Day("kamakura-2021-265", "2021-09-22T06:31:00", 5, MINUTE, SECOND)
ROSALIA = Day("rosalia-2025-001", "2025-01-01T00:30:00", 7, 30 * MINUTE)


@dataclass(frozen=True)
class Network:
    """A network has all of a day's stations but some. Equal networks are run only once."""

    day: Day
    left_out: tuple[str, ...] | slice
    """A slice chooses among the stations in the order of their names."""
    orbits: str = "ultra-rapid"
    flags: str = ""

    def rovers(self, data: Path) -> tuple[str, ...]:
        names = tuple(self.day.observations(data))
        return names[self.left_out] if isinstance(self.left_out, slice) else self.left_out

    def corrections(self, store: Store) -> Path:
        day, rovers = store.data / self.day.folder, self.rovers(store.data)
        files = [v for k, v in self.day.observations(store.data).items() if k not in rovers]
        products = [day / self.orbits, *day.glob("P1C1*"), day / "coordinates.snx"]
        words = *files, *_product_flags(store, self.day, products), *self.flags.split()
        label = f"network-{self.day.folder}-without-{rovers[0]}"
        return store.command(label, *NARROWLANE, "network", *words, "--out", "out") / "out"


@dataclass(frozen=True)
class Wuhan(Network):
    """Wuhan University's products stand in for a network of our own."""

    def corrections(self, store: Store) -> Path:
        return store.data / self.day.folder / "wuhan"


@dataclass(frozen=True)
class RoverSet:
    networks: tuple[Network, ...]
    flags: str = ""
    only: tuple[str, ...] = ()
    """By default, all that a network leaves out are rovers."""
    observations: str = "obs"

    @property
    def day(self) -> Day:
        return self.networks[0].day

    def rovers(self, store: Store) -> Iterator[tuple[str, Path, Path]]:
        """Give each rover's name, observations and corrections."""
        files = self.day.observations(store.data, self.observations)
        for network in self.networks:
            corrections = network.corrections(store)
            for name in self.only or network.rovers(store.data):
                yield name, files[name], corrections

    def positions(self, store: Store) -> dict[str, Path]:
        """Give each rover's file of positions."""
        day, rovers = self.day, list(self.rovers(store))
        window = ["--start", to_iso(day.starts.start), "--end", to_iso(day.starts.stop)]
        window += ["--restart-every", f"{day.run_length // SECOND}s"]

        def solve(name: str, observations: Path, corrections: Path) -> tuple[str, Path]:
            words = observations, *_product_flags(store, day, [corrections]), *window
            command = *NARROWLANE, "ppp", *words, *self.flags.split(), "--out", f"{name}.csv"
            return name, store.command(f"rover-{day.folder}-{name}", *command) / f"{name}.csv"

        with ThreadPoolExecutor(workers()) as pool:
            return dict(pool.map(solve, *zip(*rovers, strict=True)))


def workers() -> int:
    return int(os.environ.get("JOBS") or os.cpu_count() or 1)


def _product_flags(store: Store, day: Day, products: list[Path]) -> list[str]:
    tables = [store.data / each for each in day.tables]
    return [f"--products={path}" for path in products + tables]


def _in_turn(day: Day, rovers: str, orbits: str) -> RoverSet:
    return RoverSet(tuple(Network(day, (name,), orbits) for name in rovers.split()))


_FOUR, _ALL = ("BRUX", "BOR1", "BOAV", "BREW"), slice(None)
OWN = Network(GLOBAL, _FOUR)
_FINAL, _NEW_BANDS = replace(OWN, orbits="final-orbits"), Network(GLOBAL, ("BREW", "AMC4", "CEBR"))
_EUROPE = _in_turn(EUROPE, "BRUX ZIMJ BRST M0SE", "ultra-rapid")
_ROSALIA, _WUHAN = _in_turn(ROSALIA, "RACT", "nav"), Wuhan(GLOBAL, _ALL)
_EVERY_FOURTH = Wuhan(GLOBAL, slice(None, None, 4))
_THREE = "ALGO", "BRUX", "BRAZ"
_ESTIMATORS = {
    "circular": "",
    "qu": "--fcb qu",
    "wang": "--fcb wang --ifcb li",
    "li": "--fcb li --ifcb li-day",
}
_GALILEO_BANDS = "E1,E5a", "E1,E5a,E5b", "E1,E5a,E6", "E1,E5,E6", "E1,E5a,E5b,E6,E5"


def _method(flags: str, network: Network = OWN, only: tuple[str, ...] = ()) -> RoverSet:
    return RoverSet((network,), flags, only)


SETS = {
    "global": RoverSet((OWN,)),
    "global-all": RoverSet(tuple(Network(GLOBAL, slice(turn, None, 4)) for turn in range(4))),
    "wuhan": RoverSet((Wuhan(GLOBAL, _FOUR),)),
    "wuhan-all": RoverSet((_WUHAN,)),
    "wuhan-all-G": _method("--systems G", _WUHAN),
    "wuhan-fourth": RoverSet((_EVERY_FOURTH,)),
    "wuhan-fourth-G": _method("--systems G", _EVERY_FOURTH),
    "l2c-e5b": RoverSet((OWN,), observations="l2c-e5b"),
    "l5-e5a": RoverSet((OWN,), only=_FOUR[:3], observations="l5-e5a"),
    "europe": _EUROPE,
    "sandiego": RoverSet((Wuhan(SAN_DIEGO, _ALL),)),
    "paris": _in_turn(PARIS, "IGNF VITY MLVL SIRT", "nav"),
    "kamakura": _in_turn(KAMAKURA, "SEPT", "nav"),
    "rosalia": _ROSALIA,
    **{f"baie-{s}": _method(f"--systems {s}", _WUHAN, ("BAIE",)) for s in ("G", "GR")},
    **{f"three-{s}": _method(f"--systems {s}", _WUHAN, _THREE) for s in ("G", "GR")},
    **{f"final-{s}": _method(f"--systems {s}", _FINAL) for s in ("G", "GR")},
    **{f"rosalia-{s}": replace(_ROSALIA, flags=f"--systems {s}") for s in ("GECJ", "GECRJ")},
    "global-static": _method("--mode static"),
    "final-orbits": _method("", _FINAL),
    **{
        f"fcb-{k}": _method("", replace(OWN, flags=f"{v} --no-adjustment"))
        for k, v in _ESTIMATORS.items()
    },
    **{f"systems-{name}": _method(f"--systems {name}") for name in ("G", "GE", "GC")},
    **{f"qu-{name}": _method(f"--systems G --solution {name}") for name in "ABCDE"},
    "qu-E-final": _method("--systems G --solution E", _FINAL),
    "qu-E-no-ifcb": _method("--systems G --solution E --ifcb ignored"),
    **{f"model-{m}": _method(f"--model {m}") for m in ("df", "tf-c", "tf-f", "tf-cf", "tf-fp")},
    "float": _method("--fixing none"),
    "cascade": _method("--fixing cascade"),
    "cascade-europe": replace(_EUROPE, flags="--fixing cascade"),
    **{f"frequencies-{count}": _method(f"--frequencies {count}") for count in (2, 3)},
    **{f"isb-{name}": _method(f"--isb {name}") for name in ("white", "constant")},
    **{f"estimated-{name}": _method(f"--{name} estimated") for name in ("code-bias", "ifcb")},
    "weights": _method("--weights C=0.25,GEO=0.01 --mask 10 --fix-mask 15 --gps-calibrations"),
    **{
        f"galileo-{bands.replace(',', '-')}": _method(
            f"--systems E --bands {bands}", _NEW_BANDS, ("BREW", "AMC4")
        )
        for bands in _GALILEO_BANDS
    },
    "beidou-legacy": _method("--bands B1I,B3I,B2", _NEW_BANDS, ("CEBR",)),
    "beidou-all": _method("", _NEW_BANDS, ("CEBR",)),
}
