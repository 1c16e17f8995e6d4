"""This module reads u-blox UBX: observations in RXM-RAWX, and the receiver's name in MON-VER.

The layouts and the signal numbers are those of the u-blox M8, F9 and X20 interface descriptions.
"""

import math
import struct
from dataclasses import replace

from narrowlane.formats.raw.measurements import (
    Measurement,
    RawReader,
    carrier,
    text_field,
    time_of,
)
from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.gnss.channels import CHANNELS, is_glonass
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import satellite_id
from narrowlane.gnss.systems import BEIDOU, SYSTEM_NAMES
from narrowlane.gnss.time import MILLISECOND, SECOND, Duration, GpsTime

_RAWX, _RAW, _VERSION = "RXM-RAWX", "RXM-RAW", "MON-VER"
_NAMES = {b"\x02\x15": _RAWX, b"\x02\x10": _RAW, b"\x0a\x04": _VERSION, b"\x02\x13": "RXM-SFRBX"}
_HEADER = struct.Struct("<4xdHxBBBxx")
_MEASUREMENT = struct.Struct("<dd4xBBBBHBxBxBx")
_CLOCK_RESET = 2
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_INVALID_SIGMA = 15
_LONGEST_LOCK_MS = 64_500
_LARGEST_VALUE = 1e13
_UNKNOWN_SLOT = 6, 255
"""A GLONASS satellite has this number for the first seconds, until it has told its own."""

_SYSTEMS = {0: "G", 1: "S", 2: "E", 3: "C", 5: "J", 6: "R", 7: "I"}
_SATELLITES = {
    (gnss, number + 100 * (letter == "S")): satellite_id(f"{letter}{number}")
    for gnss, letter in _SYSTEMS.items()
    for number in range(1, 64)
}
_CODES = {
    0: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    2: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    3: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    5: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    6: {0: "1C", 2: "2C"},
}
_CARRIERS = {
    (gnss, number): carrier(_SYSTEMS[gnss], code)
    for gnss, codes in _CODES.items()
    for number, code in codes.items()
}
_GEOSTATIONARY = {satellite_id(f"C{number}") for number in BEIDOU.navigation.tilted_numbers}
"""The phases of these are half a cycle below those of other receivers, as RTKLIB has it."""

_TAG_GRID = 50 * MILLISECOND
"""Epochs at 1, 2, 4, 5, 10 and 20 Hz lie on this grid, and time tags stray by about 20 ms."""
_TAG_JITTER = 2 * MILLISECOND


class UbxReader(RawReader):
    """This reads one u-blox receiver's messages."""

    def __init__(self, site: Site, notices: Notices) -> None:
        super().__init__(site, notices, _LONGEST_LOCK_MS)
        self._previous_tag: GpsTime = 0

    def take(self, message: bytes) -> Epoch | None:
        """Read one message, or raise MalformedError."""
        name = _NAMES.get(message[:2]) or message[:2].hex("-").upper()
        self.messages[name] += 1
        if name == _VERSION:
            self._read_version(message)
        return self._read_rawx(message) if name == _RAWX else None

    def why_no_epochs(self) -> str:
        """Say why the messages so far gave no epoch, and what to do about it."""
        if self.messages[_RAWX]:
            return (
                "its RXM-RAWX messages hold no dated measurement of a processed system; check the "
                "antenna and its view of the sky"
            )
        if self.messages[_RAW]:
            return "it has only RXM-RAW, of a receiver with one band; PPP needs two, in RXM-RAWX"
        return (
            "it has no RXM-RAWX message; turn that on for the receiver's port, for example with "
            "the key CFG-MSGOUT-UBX_RXM_RAWX_USB or _UART1 in u-center"
        )

    def _read_version(self, message: bytes) -> None:
        for place in range(44, len(message), 30):
            key, _, model = text_field(message[place : place + 30]).partition("=")
            if key == "MOD" and self.site.receiver != f"U-BLOX {model}":
                self.site = replace(self.site, receiver=f"U-BLOX {model}")

    def _read_rawx(self, message: bytes) -> Epoch | None:
        if len(message) < _HEADER.size:
            raise MalformedError("it is shorter than its fields")
        second, week, count, status, version = _HEADER.unpack_from(message)
        body = message[_HEADER.size :][: count * _MEASUREMENT.size]
        if len(body) < count * _MEASUREMENT.size:
            raise MalformedError("it is shorter than its fields")
        if not week:
            if count:
                self.notices.add("UBX epochs are left out until the receiver knows the week")
            return None
        tag, reset = time_of(week, second), bool(status & _CLOCK_RESET)
        step, self._previous_tag = tag - self._previous_tag, tag
        offset = _clock_offset(tag, step, reset)
        measurements = self._measurements(body, version, offset / SECOND * LIGHT_SPEED_M_S)
        # Only a reset by whole milliseconds is sure to be one by whole cycles.
        return self._epoch(tag - offset, measurements, reset and step % MILLISECOND != 0)

    def _measurements(self, body: bytes, version: int, offset_m: float) -> list[Measurement]:
        rows = []
        for fields in _MEASUREMENT.iter_unpack(body):
            code_m, cycles, gnss, number, signal_number, frequency = fields[:6]
            lock_ms, strength, sigma, flags = fields[6:]
            satellite = _SATELLITES.get((gnss, number))
            tracked = _CARRIERS.get((gnss, signal_number if version else 0))
            if satellite is not None:
                self.satellites.add(satellite)
            if satellite is None or tracked is None:
                if gnss in _CODES and (gnss, number) != _UNKNOWN_SLOT:
                    what = f"satellite {number}" if tracked else f"signal number {signal_number}"
                    name = SYSTEM_NAMES[_SYSTEMS[gnss]]
                    self.notices.add(f"UBX {name} {what} is not known, and is left out")
                continue
            if is_glonass(satellite):
                if frequency + CHANNELS[0] not in CHANNELS:
                    raise MalformedError("it names an impossible GLONASS channel")
                tracked = self._on_channel(tracked, satellite, frequency + CHANNELS[0])
            has_code = flags & _CODE_VALID and 0 < code_m < _LARGEST_VALUE
            has_phase = flags & _PHASE_VALID and 0.5 < abs(cycles) < _LARGEST_VALUE
            if not has_phase or sigma & 0x0F == _INVALID_SIGMA:
                cycles = math.nan
            rows.append(
                Measurement(
                    satellite,
                    tracked.signal,
                    code_m - offset_m if has_code else math.nan,
                    cycles - offset_m * tracked.cycles_per_m + 0.5 * (satellite in _GEOSTATIONARY),
                    strength or math.nan,
                    not flags & _HALF_CYCLE_RESOLVED,
                    lock_ms if lock_ms < _LONGEST_LOCK_MS else math.inf,
                    bool(flags & _HALF_CYCLE_SUBTRACTED),
                )
            )
        return rows


def _clock_offset(tag: GpsTime, step: Duration, reset: bool) -> Duration:
    """Give how far a time tag lies from its nominal epoch, or zero at a rate that is off the grid.

    The receiver measures near the nominal epoch, but tags that by its drifting clock. Taking the
    same offset off the tag, the codes and the phases only redefines that clock.
    """
    if 0 < step < SECOND // 2 and not reset and abs(_off_grid(step)) > _TAG_JITTER:
        return 0
    return _off_grid(tag)


def _off_grid(time: Duration) -> Duration:
    return (time + _TAG_GRID // 2) % _TAG_GRID - _TAG_GRID // 2
