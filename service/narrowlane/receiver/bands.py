"""Which bands a receiver uses, and which are worth the most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.systems import (
    BANDS,
    CONSTELLATIONS,
    ROVER_SYSTEMS,
    SYSTEM_LIMIT,
    SYSTEM_NAMES,
    SYSTEMS,
)

_ALIASES = {"B2I": "B2", "B2B": "B2"}


def wide_lane_coefficients(first_hz: float, second_hz: float, third_hz: float) -> Floats:
    """Give the coefficients of the ionosphere-free wide lane (Xin et al. 2020, equation 14).

    Once the lanes 1-2 and 2-3 are fixed, this combination ranges without ambiguity.
    """
    wide = np.array([first_hz, -second_hz, 0.0]) / (first_hz - second_hz)
    extra_wide = np.array([0.0, second_hz, -third_hz]) / (second_hz - third_hz)
    coefficients: Floats = (first_hz * wide - third_hz * extra_wide) / (first_hz - third_hz)
    return coefficients


def noise_amplification(first_hz: float, second_hz: float, third_hz: float) -> float:
    """Tell how much noisier that combination is than one phase (Xin et al. 2020, Table 1)."""
    return math.hypot(*wide_lane_coefficients(first_hz, second_hz, third_hz))


def _preferences() -> Ints:
    """Order each system's bands: the clock pair, then the others by rising noise amplification."""
    order = np.tile(np.arange(BAND_COUNT), (SYSTEM_LIMIT, 1))
    for system in CONSTELLATIONS.values():
        first, second, *further = (band.frequency_hz for band in system.bands)
        factors = [noise_amplification(first, second, third) for third in further]
        order[system.index, 2 : 2 + len(further)] = 2 + np.argsort(factors)
    return order


PREFERENCES = _preferences()


@dataclass(frozen=True)
class BandChoice:
    """This is the user's choice of systems and bands."""

    systems: str = ROVER_SYSTEMS
    names: tuple[str, ...] = ()
    """A system with a band named here uses only the named ones."""
    most: int = BAND_COUNT
    """Per satellite."""

    @cached_property
    def allowed(self) -> Bools:
        """This table tells, by system index and band, whether the band may be used."""
        table = np.zeros((len(SYSTEMS), BAND_COUNT), np.bool_)
        for letter in self.systems:
            named = [band.name in self.names for band in BANDS[letter]]
            table[SYSTEMS.index(letter), : len(named)] = named if any(named) else True
        return table


def parse_bands(words: Sequence[str]) -> tuple[str, ...]:
    """Check band names such as E1, E5a and E6, in any letter case."""
    known = {band.name.upper(): band.name for bands in BANDS.values() for band in bands}
    spellings = known | _ALIASES
    for word in words:
        if word.upper() not in spellings:
            raise InputError(f"{word!r} is not a band; choose from {', '.join(known.values())}")
    names = tuple(dict.fromkeys(spellings[word.upper()] for word in words))
    for letter, bands in BANDS.items():
        if len(own := [band.name for band in bands if band.name in names]) == 1:
            raise InputError(f"{SYSTEM_NAMES[letter]} needs a second band beside {own[0]}")
    return names
