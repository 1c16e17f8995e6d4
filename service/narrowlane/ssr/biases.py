"""Our bias arrays, which are subtracted, and SSR's lists of signals, which are added."""

import math
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from narrowlane.formats.rtcm.ssr.messages import LARGEST_CODE_BIAS_M, LARGEST_PHASE_BIAS_M
from narrowlane.formats.rtcm.ssr.records import SIGNAL_CODES, PhaseBias
from narrowlane.formats.rtcm.ssr.supplement import BandBias
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.choices import SsrFormat
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.satellites import Satellite, satellite_name, system_index, system_letter
from narrowlane.gnss.signals import (
    BAND_COLUMN,
    BAND_COUNT,
    IS_REFERENCE_TRACKING,
    TRACKING_COUNT,
    TRACKING_RANK,
    WAVELENGTH_M,
    signal_id,
)
from narrowlane.gnss.systems import (
    BANDS,
    CONSTELLATIONS,
    GPS,
    PER_SYSTEM,
    SATELLITE_LIMIT,
    SYSTEM_NAMES,
)
from narrowlane.models.satellite.biases import first_known

_CIVIL_PARTS = [[band.trackings.index(letter) for letter in "LSX"] for band in GPS.bands[:2]]
"""These are the ranks of the pilot, the data and their sum, in L1C and in L2C."""
_WIDE_LANE_GROUP, _COUNTER_VALUES = 2, 16
_JUMP_CYCLES = 0.25
"""Rovers that correct their phases with the bias must restart at a larger step."""


@cache
def cells(format: SsrFormat, system: str, codes: str = "") -> dict[int, tuple[int, int]]:
    """Map signal numbers to band column and tracking rank, for these codes or all processed."""
    index = CONSTELLATIONS[system].index
    return {
        number: (int(BAND_COLUMN[index, signal]), int(TRACKING_RANK[index, signal]))
        for number, code in SIGNAL_CODES[format, system].items()
        if BAND_COLUMN[index, signal := signal_id(code)] >= 0 and (code in codes or not codes)
    }


class BiasSender:
    """This lists the biases of one satellite at a time, and keeps its four-bit counters."""

    def __init__(self, format: SsrFormat, notices: Notices) -> None:
        self._format, self._notices = format, notices
        self._last_m = np.full((SATELLITE_LIMIT, BAND_COUNT), np.nan)
        self._datum = np.zeros(SATELLITE_LIMIT, np.int64)
        self._counters = np.zeros((SATELLITE_LIMIT, BAND_COUNT), np.int64)

    def count_jumps(self, corrections: Corrections) -> None:
        """Advance the discontinuity counters with the network's, even where that leaps by 16."""
        satellites, bias_m = corrections.satellites, corrections.phase_bias_m
        leap = corrections.discontinuity - self._datum[satellites]
        step = np.where(leap % _COUNTER_VALUES, leap, leap != 0)[:, None]
        cycles = (bias_m - self._last_m[satellites]) / WAVELENGTH_M[system_index(satellites)]
        self._counters[satellites] += np.where(step, step, np.abs(cycles) > _JUMP_CYCLES)
        self._datum[satellites] = corrections.discontinuity
        self._last_m[satellites] = np.where(np.isnan(bias_m), self._last_m[satellites], bias_m)

    def codes(self, satellite: Satellite, bias_m: Floats) -> dict[int, float]:
        """Return a satellite's code biases by signal number, in SSR's sign."""
        system, values_m = system_letter(satellite), bias_m.tolist()
        named = cells(self._format, system, CONSTELLATIONS[system].ssr.code_signals)
        return {
            number: -round(values_m[band][rank], 2)
            for number, (band, rank) in named.items()
            if self._fits(satellite, "code", values_m[band][rank], LARGEST_CODE_BIAS_M)
        }

    def phases(self, satellite: Satellite, bias_m: Floats) -> tuple[PhaseBias, ...]:
        """Return a satellite's phase biases, in SSR's sign."""
        system, values_m = system_letter(satellite), bias_m.tolist()
        codes = CONSTELLATIONS[system].ssr.phase_signals
        named = cells(self._format, system, codes) if codes else {}
        counters = (self._counters[satellite] % _COUNTER_VALUES).tolist()
        return tuple(
            PhaseBias(number, True, _WIDE_LANE_GROUP, counters[band], -values_m[band])
            for number, (band, _) in named.items()
            if self._fits(satellite, "phase", values_m[band], LARGEST_PHASE_BIAS_M)
        )

    def unnumbered(
        self, satellite: Satellite, code_m: Floats, phase_m: Floats
    ) -> tuple[BandBias, ...]:
        """Return the biases of the bands for which the format has no signal number."""
        system = system_letter(satellite)
        named = {band for band, _ in cells(self._format, system).values()}
        biases = tuple(
            BandBias(band, float(code_m[band, 0]), float(phase_m[band]))
            for band in range(len(BANDS[system]))
            if band not in named and not np.isnan([code_m[band, 0], phase_m[band]]).all()
        )
        for bias in biases:
            self._notices.add(
                f"{self._format.upper()}-SSR has no signal number for {SYSTEM_NAMES[system]} "
                f"{BANDS[system][bias.band].name}, so only Narrowlane's rovers get its biases"
            )
        return biases

    def _fits(self, satellite: Satellite, kind: str, bias_m: float, largest_m: float) -> bool:
        if abs(bias_m) > largest_m:
            self._notices.add(
                f"a {kind} bias of {satellite_name(satellite)} is not sent while it exceeds "
                f"SSR's {largest_m} m"
            )
        return abs(bias_m) <= largest_m


def code_bias_array(
    satellites: Ints, lists: Iterable[tuple[SsrFormat, Mapping[int, float]] | None]
) -> Floats:
    """Arrange received code biases by satellite, band and tracking rank.

    Codes that share a bias fill in for each other. Where nothing was received, the clocks'
    reference codes have no bias.
    """
    bias_m = np.full((satellites.size, BAND_COUNT, TRACKING_COUNT), np.nan)
    is_reference = IS_REFERENCE_TRACKING[system_index(satellites)]
    for row, (satellite, listed) in enumerate(zip(satellites.tolist(), lists, strict=True)):
        if listed is None:
            bias_m[row, :2][is_reference[row, :2]] = 0.0
            continue
        places = cells(listed[0], system_letter(satellite))
        for number in listed[1].keys() & places.keys():
            bias_m[row, *places[number]] = -listed[1][number]
    shared_m = first_known(np.where(is_reference, bias_m, np.nan))[..., None]
    np.copyto(bias_m, shared_m, where=is_reference & np.isnan(bias_m))
    gps_m = bias_m[: satellites.searchsorted(PER_SYSTEM)]
    for band, ranks in enumerate(_CIVIL_PARTS):
        parts_m = gps_m[:, band, ranks]
        gps_m[:, band, ranks] = np.where(np.isnan(parts_m), first_known(parts_m)[:, None], parts_m)
    return bias_m


def phase_bias_row(format: SsrFormat, system: str, biases: Iterable[PhaseBias]) -> list[float]:
    """Return each band's phase bias from its preferred tracking, or NaN if none is integer."""
    places, row_m = cells(format, system), [math.nan] * BAND_COUNT
    usable = [(places[b.signal], b.bias_m) for b in biases if b.is_integer and b.signal in places]
    for (band, _), bias_m in sorted(usable, reverse=True):
        row_m[band] = -bias_m
    return row_m
