"""Made-up epochs and messages, and the comparison of an epoch with its decoded self."""

from dataclasses import replace

import numpy as np

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.framing import Framer, frame, message_type
from narrowlane.formats.rtcm.tables import CYCLES_PER_MS, MILLISECOND_M
from narrowlane.gnss.channels import UNKNOWN, frequency_scales
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import satellite_id, system_index
from narrowlane.gnss.signals import SIGNAL_LIMIT, signal_id
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.gnss.time import SECOND, from_iso

START = from_iso("2020-01-01T06:00:00")
SITE = Site("", "MAKER MODEL", "TRM59800.00     SCIS", (0.0, 0.0, 0.25), (4.0e6, 3.0e5, 4.94e6))
SIGNALS = ("G01 1C", "G01 2W", "G07 1C", "E11 1C", "E11 5Q", "C20 2I", "C20 6I")
CHANNELS = (UNKNOWN, 1, -4, 6)


def wavelengths_m(epoch):
    systems = system_index(epoch.satellites)
    scales = np.nan_to_num(frequency_scales(epoch.glonass_channels)[epoch.satellites], nan=1.0)
    return MILLISECOND_M / CYCLES_PER_MS[systems, epoch.signals] / scales


def made_up_epoch(seconds=0, signals=SIGNALS, site=SITE, start=START):
    satellites = np.array([satellite_id(name[:3]) for name in signals], np.int64)
    codes = np.array([signal_id(name[4:]) for name in signals], np.int64)
    code_m = 2.1e7 + 9876.543 * satellites + 0.031 * codes + 12.3 * seconds
    flags = np.zeros((2, len(signals)), bool)
    strength = np.full(len(signals), 43.25)
    time = start + round(seconds * SECOND)
    epoch = Epoch(time, site, satellites, codes, code_m, code_m, strength, *flags)
    if any(name[0] == "R" for name in signals):
        epoch = replace(epoch, glonass_channels=CHANNELS)
    return replace(epoch, phase_cycles=(code_m + 7.0) / wavelengths_m(epoch))


def encoded(epochs):
    return b"".join(map(StreamEncoder().encode, epochs))


def decoded(data, *arguments):
    decoder = StreamDecoder(*arguments)
    return decoder.feed(data) + decoder.flush()


def payloads(data, *numbers):
    return [each for each in Framer().feed(data) if not numbers or message_type(each) in numbers]


def framed(messages):
    return b"".join(map(frame, messages))


def with_field(payload, start, width, value):
    shift = 8 * len(payload) - start - width
    changed = int.from_bytes(payload) ^ (bits.field(payload, start, width) ^ value) << shift
    return changed.to_bytes(len(payload))


def ordered(epoch):
    """The observed rows of the processed systems, sorted."""
    observed = np.isfinite(epoch.code_m) | np.isfinite(epoch.phase_cycles)
    rows = np.lexsort((epoch.signals, epoch.satellites))
    rows = rows[(observed & (epoch.satellites < SATELLITE_LIMIT))[rows]]
    arrays = {name: value for name, value in vars(epoch).items() if isinstance(value, np.ndarray)}
    return replace(epoch, **{name: value[rows] for name, value in arrays.items()})


def compare_round_trip(sent, received):
    """Asserts the values. Returns how many phases there were, and how many gained a lost lock."""
    offsets = np.full(SATELLITE_LIMIT * SIGNAL_LIMIT, np.nan)
    phases = invented = 0
    for before, after in zip(map(ordered, sent), map(ordered, received), strict=True):
        keys = before.satellites * SIGNAL_LIMIT + before.signals
        assert after.time == before.time
        assert np.array_equal(after.satellites * SIGNAL_LIMIT + after.signals, keys)
        phased = np.isfinite(before.phase_cycles)
        assert np.array_equal(np.isfinite(after.phase_cycles), phased)
        assert np.array_equal(np.isfinite(after.code_m), np.isfinite(before.code_m))
        assert not (np.abs(after.code_m - before.code_m) > 0.0003).any()
        assert not (np.abs(after.strength_db_hz - before.strength_db_hz) > 0.032).any()
        assert np.array_equal(after.half_cycle, before.half_cycle & phased)
        cycles = (after.phase_cycles - before.phase_cycles)[phased]
        assert (np.abs(cycles - np.rint(cycles)) * wavelengths_m(before)[phased] < 0.00008).all()
        stepped = np.abs(np.rint(cycles) - offsets[keys[phased]]) > 0
        assert after.lost_lock[phased][stepped | before.lost_lock[phased]].all()
        offsets[keys[phased]] = np.rint(cycles)
        phases += phased.sum()
        invented += (after.lost_lock & ~before.lost_lock).sum()
    return phases, invented
