"""This module reads Septentrio SBF: observations in MeasEpoch, and the site in ReceiverSetup.

The layouts and the numbers are those of the SBF chapter in the mosaic-X5 reference guide.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import erfa

from narrowlane.formats.raw.measurements import (
    Measurement,
    RawReader,
    carrier,
    text_field,
    time_of,
)
from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.site import igs_antenna_name
from narrowlane.gnss.channels import CHANNELS, is_glonass
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site, Triple
from narrowlane.gnss.satellites import satellite_id, system_letter
from narrowlane.gnss.systems import SYSTEM_NAMES

MEAS_EPOCH, RECEIVER_SETUP, ENCAPSULATED_OUTPUT = "MeasEpoch", "ReceiverSetup", "EncapsulatedOutput"
_MEAS3 = "Meas3Ranges"
_NAMES = {4027: MEAS_EPOCH, 5902: RECEIVER_SETUP, 4097: ENCAPSULATED_OUTPUT, 4109: _MEAS3}

_HEADER = struct.Struct("<4xIHBBBBxx")
_TYPE_1 = struct.Struct("<xBBBI4xHbBHBB")
_TYPE_2 = struct.Struct("<BBBBbBHHxx")
_SETUP = struct.Struct("<12x60s100x20s40x20sfff")
_POSITION, _POSITION_START, _POSITION_REVISION = struct.Struct("<ddf"), 364, 4
_NO_TIME, _NO_WEEK, _NO_STRENGTH = 0xFFFFFFFF, 0xFFFF, 0xFF
_NO_CODE_OFFSET_MM, _NO_CARRIER = -4 << 16, -128 << 16
_LONGEST_LOCK_1_S, _LONGEST_LOCK_2_S = 0xFFFE, 0xFE
_SMOOTHED, _E6B, _SCRAMBLED = 0x02, 0x40, 0x80
_HALF_CYCLE = 0x04
_EXTENDED_SIGNAL = 31
_P_CODE_SIGNALS = (1, 2)
_FARTHEST_M = 1e5

_SATELLITES = {
    first_svid + number - first: satellite_id(f"{letter}{number}")
    for letter, first_svid, first, last in (
        ("G", 1, 1, 37),
        ("R", 38, 1, 24),
        ("R", 63, 25, 30),
        ("E", 71, 1, 36),
        ("S", 120, 20, 40),
        ("C", 141, 1, 40),
        ("J", 181, 1, 10),
        ("I", 191, 1, 7),
        ("S", 198, 41, 58),
        ("I", 216, 8, 14),
        ("C", 223, 41, 63),
    )
    for number in range(first, last + 1)
}
_CODES = {
    "G": {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    "E": {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    "C": {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    "R": {8: "1C", 9: "1P", 10: "2P", 11: "2C"},
    "J": {6: "1C", 7: "2L", 26: "5Q", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
}
_UNUSED_SIGNALS = (12, 27)
"""These are GLONASS L3 and QZSS L6, which are not processed."""
_UNKNOWN_SLOT, _CHANNEL_OFFSET = 62, 8
_CARRIERS = {
    number: carrier(letter, code)
    for letter, codes in _CODES.items()
    for number, code in codes.items()
}
_CARRIERS_WITH_E6B = _CARRIERS | {19: carrier("E", "6B")}


def block_name(message: bytes) -> str:
    """Return the name of a block that matters here, or else its number."""
    number = int.from_bytes(message[:2], "little") & 0x1FFF
    return _NAMES.get(number) or str(number)


class _SubBlock(NamedTuple):
    """This holds a sub-block of either type, with its code and lock time in full."""

    svid: int
    kind: int
    """The low five bits number the signal, and the rest the antenna."""
    info: int
    code_m: float
    carrier: int
    """This is the phase minus the code, in thousandths of a cycle."""
    strength: int
    lock_ms: float
    channel: int
    """This means something for GLONASS alone."""


class SbfReader(RawReader):
    """This reads one Septentrio receiver's blocks."""

    def __init__(self, site: Site, notices: Notices) -> None:
        super().__init__(site, notices, 1000 * _LONGEST_LOCK_2_S)
        self._given_name = site.name

    def take(self, message: bytes) -> Epoch | None:
        """Read one block, or raise MalformedError."""
        name = block_name(message)
        self.messages[name] += 1
        try:
            if name == RECEIVER_SETUP:
                self._read_setup(message)
            return self._read_epoch(message) if name == MEAS_EPOCH else None
        except struct.error:
            raise MalformedError("it is shorter than its fields") from None

    def why_no_epochs(self) -> str:
        """Say why the blocks so far gave no epoch, and what to do about it."""
        if self.messages[MEAS_EPOCH]:
            return (
                "its MeasEpoch blocks hold no dated, unscrambled measurement of a processed "
                "system; check the antenna, and the receiver's permission to give measurements"
            )
        cure = "turn on MeasEpoch and ReceiverSetup with the receiver's command setSBFOutput"
        if self.messages[_MEAS3]:
            return (
                "its observations are in Meas3 blocks, which are not read; convert a log to RINEX "
                f"with Septentrio's sbf2rin, or {cure}"
            )
        return f"it has no MeasEpoch block; {cure}"

    def _read_setup(self, message: bytes) -> None:
        """A receiver that was never set up calls its marker SEPT, and its antenna Unknown."""
        *texts, up_m, east_m, north_m = _SETUP.unpack_from(message)
        marker, receiver, antenna = map(text_field, texts)
        if not all(abs(each_m) < _FARTHEST_M for each_m in (up_m, east_m, north_m)):
            self.notices.add("ReceiverSetup has no valid antenna offset, so zero is used")
            up_m = east_m = north_m = 0.0
        site = replace(
            self.site,
            name=self._given_name or ("" if marker == "SEPT" else marker),
            receiver=receiver,
            antenna="" if antenna.upper() == "UNKNOWN" else igs_antenna_name(antenna),
            eccentricity_enu_m=(round(east_m, 4), round(north_m, 4), round(up_m, 4)),
            position_m=_position_m(message),
        )
        if site != self.site:
            self.site = site

    def _read_epoch(self, message: bytes) -> Epoch | None:
        time_ms, week, count, size_1, size_2, flags = _HEADER.unpack_from(message)
        if flags & _SCRAMBLED:
            self.notices.add("SBF epochs are left out, because the receiver scrambles them")
            return None
        if time_ms == _NO_TIME or week == _NO_WEEK:
            if count:
                self.notices.add("SBF epochs are left out until the receiver knows the time")
            return None
        if flags & _SMOOTHED:
            self.notices.add(
                "The receiver smooths its codes, which makes the sigmas too small; turn that off "
                "with setSmoothingInterval"
            )
        time = time_of(week, time_ms / 1000)
        blocks = _sub_blocks(message, count, size_1, size_2)
        rows = [self._measurement(block, bool(flags & _E6B)) for block in blocks]
        return self._epoch(time, [row for row in rows if row])

    def _measurement(self, block: _SubBlock, e6b: bool) -> Measurement | None:
        svid, number, info, code_m, offset, strength, lock_ms, channel = block
        if number > _EXTENDED_SIGNAL:
            self.notices.add("Only the main antenna's SBF measurements are used")
            return None
        if number == _EXTENDED_SIGNAL:
            number = 32 + (info >> 3)
        tracked = (_CARRIERS_WITH_E6B if e6b else _CARRIERS).get(number)
        if (satellite := _SATELLITES.get(svid)) is None:
            if tracked and svid != _UNKNOWN_SLOT:
                self.notices.add(f"SBF satellite number {svid} is not known, and is left out")
            return None
        self.satellites.add(satellite)
        system = system_letter(satellite)
        if tracked is None or tracked.system != system:
            if (name := SYSTEM_NAMES.get(system)) and number not in _UNUSED_SIGNALS:
                self.notices.add(f"SBF {name} signal number {number} is not known, and is left out")
            return None
        if is_glonass(satellite):
            if channel not in CHANNELS:
                self.notices.add("SBF GLONASS satellites are left out whose channel is not known")
                return None
            tracked = self._on_channel(tracked, satellite, channel)
        has_phase = offset != _NO_CARRIER and not math.isnan(lock_ms)
        floor_db_hz = 0 if number in _P_CODE_SIGNALS else 10
        return Measurement(
            satellite,
            tracked.signal,
            code_m,
            code_m * tracked.cycles_per_m + offset / 1000 if has_phase else math.nan,
            math.nan if strength == _NO_STRENGTH else strength / 4 + floor_db_hz,
            bool(info & _HALF_CYCLE),
            lock_ms,
        )


def _sub_blocks(message: bytes, count: int, size_1: int, size_2: int) -> Iterator[_SubBlock]:
    """Each satellite has one sub-block of type 1, and those of type 2 hold offsets from it."""
    place = _HEADER.size
    for _ in range(count):
        fields = _TYPE_1.unpack_from(message, place)
        kind, svid, code_high, code_low, low, high, strength, lock_s, info, others = fields
        if size_1 < _TYPE_1.size or (others and size_2 < _TYPE_2.size):
            raise MalformedError("its sub-blocks are shorter than their fields")
        first_m = (((code_high & 0x0F) << 32) + code_low) / 1000 or math.nan
        lock_ms = _lock_ms(lock_s, _LONGEST_LOCK_1_S)
        channel = (info >> 3) - _CHANNEL_OFFSET
        yield _SubBlock(svid, kind, info, first_m, (high << 16) + low, strength, lock_ms, channel)
        place += size_1
        for _ in range(others):
            fields = _TYPE_2.unpack_from(message, place)
            kind, lock_s, strength, code_high, high, info, code_low, low = fields
            offset_mm = (((code_high & 3) - (code_high & 4)) << 16) + code_low
            code_m = math.nan if offset_mm == _NO_CODE_OFFSET_MM else first_m + offset_mm / 1000
            lock_ms = _lock_ms(lock_s, _LONGEST_LOCK_2_S)
            yield _SubBlock(
                svid, kind, info, code_m, (high << 16) + low, strength, lock_ms, channel
            )
            place += size_2


def _lock_ms(lock_s: int, longest_s: int) -> float:
    """The counter stops at `longest_s`, and the one value above that means no phase."""
    return 1000 * lock_s if lock_s < longest_s else math.inf if lock_s == longest_s else math.nan


def _position_m(setup: bytes) -> Triple | None:
    if setup[1] >> 5 < _POSITION_REVISION or len(setup) < _POSITION_START + _POSITION.size:
        return None
    latitude_rad, longitude_rad, height_m = _POSITION.unpack_from(setup, _POSITION_START)
    on_earth = abs(latitude_rad) <= math.pi / 2 and abs(longitude_rad) <= math.tau
    if not (on_earth and abs(height_m) < _FARTHEST_M and (latitude_rad or longitude_rad)):
        return None
    x, y, z = erfa.gd2gc(erfa.WGS84, longitude_rad, latitude_rad, height_m).tolist()
    return x, y, z
