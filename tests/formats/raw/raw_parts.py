"""Write epochs as a u-blox or a Septentrio receiver would. pyubx2, pysbf2 and convbin judge it."""

import struct
from binascii import crc_hqx
from itertools import accumulate

import numpy as np

from formats.rtcm.rtcm_parts import wavelengths_m
from narrowlane.formats.raw.decoder import ReceiverDecoder
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.satellites import satellite_name
from narrowlane.gnss.signals import signal_code
from narrowlane.gnss.time import MILLISECOND, SECOND, WEEK

NMEA = b"$GNGGA,060000.00,5047.9,N,00421.5,E,1,12,0.6,112.0,M,46.0,M,,*7C\r\n"
UBX_SIGNALS = {"G1C": 0, "G2L": 3, "G2S": 4, "G5Q": 7, "E1C": 0, "E5Q": 4, "E7Q": 6, "E6B": 8}
UBX_SIGNALS |= {"C2I": 0, "C7I": 2, "C6I": 4, "C1P": 5, "C5P": 7}
SBF_SIGNALS = {"G1C": 0, "G1W": 1, "G2W": 2, "G2L": 3, "G5Q": 4, "E1C": 17, "E6C": 19, "E5Q": 20}
SBF_SIGNALS |= {"E7Q": 21, "E8Q": 22, "C1P": 13, "C5P": 14, "C2I": 28, "C7I": 29, "C6I": 30}
SBF_SIGNALS |= {"C7D": 34}
UBX_SIGNALS |= {"R1C": 0, "R2C": 2, "J1C": 0, "J2S": 4, "J2L": 5, "J5Q": 9}
SBF_SIGNALS |= {"R1C": 8, "R2P": 10, "R2C": 11, "J1C": 6, "J2L": 7, "J5Q": 26, "J1L": 32}


def ubx_frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def sbf_block(number, content, revision=0):
    content += bytes(-len(content) % 4)
    body = struct.pack("<HH", number | revision << 13, 8 + len(content)) + content
    return b"$@" + struct.pack("<H", crc_hqx(body, 0)) + body


def _rows(epoch, signals):
    for row, satellite in enumerate(epoch.satellites):
        name = satellite_name(satellite)
        number = signals.get(name[0] + signal_code(epoch.signals[row]))
        if number is not None:
            yield row, name[0], int(name[1:]), number


def rawx(epoch, clock_ms=0.0, lock_ms=64_500, status=1, flags=None, sigma=1):
    """The receiver's clock is `clock_ms` ahead. `flags` replaces the tracking status."""
    week, tag = divmod(epoch.time + round(clock_ms * MILLISECOND), WEEK)
    clock_m, lengths_m, body = clock_ms * LIGHT_SPEED_M_S / 1000, wavelengths_m(epoch), b""
    for row, system, prn, number in _rows(epoch, UBX_SIGNALS):
        code_m = epoch.code_m[row] + clock_m
        cycles = epoch.phase_cycles[row] + clock_m / lengths_m[row]
        own = int(np.isfinite(code_m) + 2 * np.isfinite(cycles) + 4 * (not epoch.half_cycle[row]))
        frequency = epoch.glonass_channels[prn] + 7 if system == "R" else 0
        body += struct.pack("<ddf", *np.nan_to_num([code_m, cycles]), 0)
        body += bytes(["G EC JR".index(system), prn, number, frequency])
        body += struct.pack("<H", 0 if epoch.lost_lock[row] else lock_ms)
        strength = int(np.nan_to_num(epoch.strength_db_hz[row]))
        body += bytes([strength, 3, sigma, 5, own if flags is None else flags, 0])
    head = struct.pack("<dHbBBBH", tag / SECOND, week, 18, len(body) // 32, status, 1, 0)
    return ubx_frame(b"\x02\x15", head + body)


def meas_epoch(epoch, lock_s=65_534, flags=4, padding=0, antenna=0):
    by_svid, lengths_m, body = {}, wavelengths_m(epoch), b""
    for row, system, prn, number in _rows(epoch, SBF_SIGNALS):
        if np.isfinite(epoch.code_m[row]):
            svid = (
                prn + {"G": 0, "R": 37, "J": 180, "E": 70, "C": 140 if prn <= 40 else 182}[system]
            )
            by_svid.setdefault(svid, []).append((row, number))
    for svid, rows in by_svid.items():
        first_mm = round(1000 * epoch.code_m[rows[0][0]])
        for row, number in rows:
            code_mm = round(1000 * epoch.code_m[row])
            offset = 1000 * epoch.phase_cycles[row] - code_mm / lengths_m[row]
            high, low = divmod(round(offset), 65536) if np.isfinite(offset) else (-128, 0)
            kind = min(number, 31) | antenna << 5
            info = 4 * int(epoch.half_cycle[row]) | max(number - 32, 0) << 3
            if row == rows[0][0] and 8 <= number <= 11:
                info |= epoch.glonass_channels[svid - 37] + 8 << 3
            strength = 4 * (epoch.strength_db_hz[row] - 10 * (number not in (1, 2)))
            strength = max(round(strength), 0) if np.isfinite(strength) else 255
            lock = 0 if epoch.lost_lock[row] else lock_s
            if row == rows[0][0]:
                body += struct.pack("<BBBBIi", 1, kind, svid, *divmod(code_mm, 1 << 32), 0)
                body += struct.pack("<HbBHBB", low, high, strength, lock, info, len(rows) - 1)
            else:
                code_high, code_low = divmod(code_mm - first_mm, 65536)
                body += struct.pack("<BBBBb", kind, min(lock, 254), strength, code_high & 7, high)
                body += struct.pack("<BHHH", info, code_low, low, 0)
            body += bytes(padding)
    week, time_ms = divmod(epoch.time // MILLISECOND, WEEK // MILLISECOND)
    head = struct.pack("<IH", time_ms, week)
    head += bytes([len(by_svid), 20 + padding, 12 + padding, flags, 0, 0])
    return sbf_block(4027, head + body, revision=1)


def receiver_setup(marker, antenna, eccentricity_enu_m, place=None):
    east_m, north_m, up_m = eccentricity_enu_m
    texts = [marker, "13101M010", "observer", "agency", "3001376", "PolaRx5", "5.5", "99", antenna]
    content = struct.pack("<IHH60s20s20s40s20s20s20s20s20s", 0, 2086, 0, *map(str.encode, texts))
    content += struct.pack("<fff", up_m, east_m, north_m)
    if place is None:
        return sbf_block(5902, content)
    return sbf_block(5902, content + bytes(100) + struct.pack("<ddf", *place) + bytes(36), 4)


def decode(data, piece=None):
    """Give the epochs and the decoder."""
    decoder, size = ReceiverDecoder(StreamDecoder()), piece or len(data)
    epochs = [e for at in range(0, len(data), size) for e in decoder.feed(data[at : at + size])]
    return epochs + decoder.flush(), decoder


def assert_alike(ours, theirs, tolerance=1.1e-3):
    """Compare the signals that both epochs have, and count them."""
    keys = [1000 * each.satellites + each.signals for each in (ours, theirs)]
    _, mine, other = np.intersect1d(*keys, return_indices=True)
    assert ours.time == theirs.time
    for field in "code_m", "phase_cycles":
        values = getattr(ours, field)[mine], getattr(theirs, field)[other]
        np.testing.assert_allclose(*values, rtol=0, atol=tolerance)
    np.testing.assert_allclose(ours.strength_db_hz[mine], theirs.strength_db_hz[other], atol=0.99)
    np.testing.assert_array_equal(ours.half_cycle[mine], theirs.half_cycle[other])
    return mine.size
