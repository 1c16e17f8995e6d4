"""GLONASS's frequency channels.

Channel k sends on 1602 + 0.5625 k and 1246 + 0.4375 k MHz (GLONASS ICD 5.1, 3.3.1.1). Both are the
frequency of channel 0 times 1 + k / 2848.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.systems import GLONASS, PER_SYSTEM, SYSTEMS

Channels = tuple[int, ...]
"""This gives the channel by slot number. Slots beyond its end are `UNKNOWN`."""

CHANNELS = range(-7, 14)
"""Satellites have kept below 7 since 2005."""
UNKNOWN = -100
"""The satellite's phases cannot be turned into ranges."""
AS_CHANNEL_0 = -99
"""The channel is unknown, but the phases came as ranges, and count the cycles of channel 0."""

_FIRST = GLONASS.index * PER_SYSTEM
_STEPS_IN_CARRIER = 2848


def is_glonass(satellite: Satellite) -> bool:
    """Tell whether a satellite is one of GLONASS."""
    return _FIRST <= satellite < _FIRST + PER_SYSTEM


def channel_of(channels: Channels, satellite: Satellite) -> int:
    """Give a GLONASS satellite's channel, or one of the two marks for an unknown one."""
    slot = satellite - _FIRST
    return channels[slot] if slot < len(channels) else UNKNOWN


def with_channels(channels: Channels, found: Mapping[Satellite, int]) -> Channels:
    """Give the table with these GLONASS satellites' channels entered."""
    slots = list(channels)
    for satellite, channel in found.items():
        slots += [UNKNOWN] * (satellite - _FIRST + 1 - len(slots))
        slots[satellite - _FIRST] = channel
    return tuple(slots)


def known_channels(channels: Channels) -> dict[Satellite, int]:
    """Give the true channels of a table, by satellite."""
    return {_FIRST + slot: each for slot, each in enumerate(channels) if each in CHANNELS}


def frequency_scale(channel: int) -> float:
    """Give a channel's frequencies in units of those of channel 0."""
    return 1 + channel / _STEPS_IN_CARRIER


@lru_cache(maxsize=256)
def frequency_scales(channels: Channels) -> Floats:
    """Give each satellite id's frequencies in units of its bands', or NaN if they are unknown.

    The array is shared between calls.
    """
    scales = np.ones(len(SYSTEMS) * PER_SYSTEM)
    for satellite in range(_FIRST, _FIRST + PER_SYSTEM):
        if (channel := channel_of(channels, satellite)) != AS_CHANNEL_0:
            scales[satellite] = frequency_scale(channel) if channel in CHANNELS else np.nan
    return scales
