"""This module downloads one day's products for the file commands, into a folder for each use."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from narrowlane.config.downloads import AnalysisCentre, DownloadsConfig
from narrowlane.downloads.cache import write_bytes_whole
from narrowlane.downloads.search import Search
from narrowlane.downloads.verify import Product, ProductKind
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.systems import CORE_SYSTEMS, SYSTEM_NAMES
from narrowlane.gnss.time import DAY, GpsTime

log = logging.getLogger(__name__)


@dataclass
class DayFetch:
    """Each method gives the folder that it filled, or None with the reason in `failures`."""

    config: DownloadsConfig
    day: GpsTime
    folder: Path
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._search = Search(self.config)

    def tables(self) -> Path | None:
        antennas = self._search.first(ProductKind.ANTENNAS, self.config.antennas, self.day)
        if antennas is None:
            self._fail("no ANTEX file")
            return None
        self._note_fallback()
        folder = self._save("tables", [antennas])
        if found := self._search.daily(ProductKind.COORDINATES, self.config.coordinates, self.day):
            self._save("tables", [found])
        else:
            self._warn("no station coordinates, so `network` needs a SINEX file of yours")
        return folder

    def for_network(self) -> Path | None:
        series = self._search.orbit_series(self.day)
        if not series:
            self._fail("no ultra-rapid orbits")
            return None
        self._note_fallback()
        have = {system_letter(s) for each in series for s in each.products.orbits[0].satellites}
        if lacking := [SYSTEM_NAMES[letter] for letter in CORE_SYSTEMS if letter not in have]:
            log.warning(f"these ultra-rapid orbits lack {' and '.join(lacking)}")
        biases = self._search.daily(ProductKind.CODE_BIASES, self.config.code_biases, self.day)
        if biases is None:
            self._warn("no code biases, which stations that track C1C without C1W need")
        return self._save("network", [*series, *filter(None, [biases])])

    def for_ppp(self) -> Path | None:
        """Nothing of a centre is kept unless its orbits, clocks and biases are all there."""
        for centre in self.config.centres:
            if needed := self._needed(centre):
                self._note_fallback()
                return self._save(f"ppp-{centre.name}", needed + self._optional(centre))
        self._fail("no analysis centre has orbits, clocks and phase biases")
        return None

    def _needed(self, centre: AnalysisCentre) -> list[Product]:
        found = []
        for kind, sources in (
            (ProductKind.PHASE_BIASES, centre.biases),
            (ProductKind.DAILY_ORBITS, centre.orbits),
            (ProductKind.CLOCKS, centre.clocks),
        ):
            if not (product := self._search.daily(kind, sources, self.day)):
                return []
            found.append(product)
        return found

    def _optional(self, centre: AnalysisCentre) -> list[Product]:
        rotation = self._search.daily(ProductKind.EARTH_ROTATION, centre.earth_rotation, self.day)
        if rotation is None:
            self._warn("no Earth rotation file, so the pole tide is left out")
        days = self.day - DAY, self.day + DAY
        around = [self._search.daily(ProductKind.DAILY_ORBITS, centre.orbits, day) for day in days]
        if not all(around):
            self._warn("no orbits of a neighbouring day, which help in the first and last hour")
        return [product for product in (rotation, *around) if product]

    def _save(self, name: str, products: Sequence[Product]) -> Path:
        self._search.errors.clear()
        for product in products:
            write_bytes_whole(self.folder / name / product.name, product.data)
            log.info(f"wrote {self.folder / name / product.name}")
        return self.folder / name

    def _note_fallback(self) -> None:
        if self._search.errors:
            self._warn("some sources were skipped")

    def _warn(self, what: str) -> None:
        log.warning(f"{what}: {self._search.take_errors()}")

    def _fail(self, what: str) -> None:
        self.failures.append(f"{what}: {self._search.take_errors()}")
