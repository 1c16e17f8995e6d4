"""Turns epochs into an RTCM 3 stream: MSM7, with the date and the site before it."""

from bisect import bisect_left
from itertools import groupby

import numpy as np

from narrowlane.formats.rtcm import bits, glonass, msm
from narrowlane.formats.rtcm.framing import Framer, frame, message_type
from narrowlane.formats.rtcm.lock import signal_slots
from narrowlane.formats.rtcm.phase_arcs import PhaseArcs
from narrowlane.formats.rtcm.site import write_site
from narrowlane.formats.rtcm.tables import (
    CYCLES_PER_MS,
    MASK_CELLS,
    MASK_SATELLITES,
    MILLISECOND_M,
    NUMBER_OF_SIGNAL,
    WEEK_MS,
)
from narrowlane.formats.rtcm.weeks import write_date
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.channels import Channels, frequency_scales
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import is_processed, system_index, system_letter
from narrowlane.gnss.signals import signal_code
from narrowlane.gnss.systems import (
    CONSTELLATIONS,
    GLONASS,
    GPS,
    PER_SYSTEM,
    SATELLITE_LIMIT,
    SYSTEM_NAMES,
)
from narrowlane.gnss.time import MILLISECOND, SECOND, GpsTime

_ANNOUNCE_EVERY = 10 * SECOND
_NOMINAL_RANGE_MS = 75.0
_ROUGH_MS = msm.ROUGH_UNIT_MS


class StreamEncoder:
    """One receiver's stream of the processed systems. `notices` tells what cannot be sent."""

    def __init__(self, station_id: int = 0) -> None:
        self.notices, self._station_id = Notices(), station_id
        self.greeting = b""
        """The date and the site at the latest epoch, for a client that joins now."""
        self._arcs = PhaseArcs()
        self._site: Site | None = None
        self._site_frames = b""
        self._announced: GpsTime = 0
        self._scales = frequency_scales(())

    def encode(self, epoch: Epoch) -> bytes:
        return self._announce(epoch) + b"".join(map(frame, self._observations(epoch)))

    def _announce(self, epoch: Epoch) -> bytes:
        changed = epoch.site != self._site
        if changed:
            self._site = epoch.site
            payloads = write_site(epoch.site, self.notices, self._station_id)
            self._site_frames = b"".join(map(frame, payloads))
        self.greeting = frame(write_date(epoch.time, self._station_id)) + self._site_frames
        if not changed and 0 <= epoch.time - self._announced < _ANNOUNCE_EVERY:
            return b""
        self._announced = epoch.time
        return self.greeting

    def _observations(self, epoch: Epoch) -> list[bytes]:
        rows, numbers, slots = self._sendable(epoch)
        satellites = epoch.satellites[rows]
        cycles_per_ms = CYCLES_PER_MS[system_index(satellites), epoch.signals[rows]]
        scales, lost_lock = self._frequency_scales(epoch, rows)
        cycles_per_ms *= np.nan_to_num(scales, nan=1.0)
        # Time tags are whole milliseconds. Rounding one is a step of the receiver's clock.
        now_ms = (int(epoch.time) + MILLISECOND // 2) // MILLISECOND
        step_ms = (now_ms * MILLISECOND - epoch.time) / MILLISECOND
        code_ms = epoch.code_m[rows] / MILLISECOND_M + step_ms
        phase_cycles = epoch.phase_cycles[rows] + step_ms * cycles_per_ms
        phase_cycles[np.isnan(scales)] = np.nan

        phase_ms = self._arcs.shifted_ms(slots, phase_cycles, cycles_per_ms)
        rough, apart = _rough_ranges(satellites, code_ms, phase_ms)
        rough_ms = rough.astype(np.float64) * _ROUGH_MS
        phased = np.isfinite(phase_cycles)
        fine_phase_ms, lock_ms = np.full(rows.size, np.nan), np.zeros(rows.size, np.int64)
        fine_phase_ms[phased], lock_ms[phased] = self._arcs.step(
            now_ms,
            slots[phased],
            phase_cycles[phased],
            cycles_per_ms[phased],
            rough_ms[phased],
            lost_lock[phased],
        )
        fields = msm.cell_fields(
            self._fitting(code_ms - rough_ms),
            fine_phase_ms,
            lock_ms,
            epoch.half_cycle[rows],
            epoch.strength_db_hz[rows],
        )
        order = np.argsort(apart, kind="stable")
        columns = np.array([satellites, numbers, rough])[:, order].tolist()
        payloads = _messages(
            now_ms, columns, fields[:, order], int(apart.sum()), epoch.glonass_channels
        )
        return [_with_station_id(each, self._station_id) for each in payloads]

    def _frequency_scales(self, epoch: Epoch, rows: Ints) -> tuple[Floats, Bools]:
        """Give the rows' scales and losses of lock. A phase on another channel is a new one."""
        satellites, before = epoch.satellites[rows], self._scales
        self._scales = frequency_scales(epoch.glonass_channels)
        scales = self._scales[satellites]
        if np.isnan(scales).any():
            self.notices.add("GLONASS phases are left out while their frequency channel is unknown")
        return scales, epoch.lost_lock[rows] | (np.abs(scales - before[satellites]) > 0)

    def _sendable(self, epoch: Epoch) -> tuple[Ints, Ints, Ints]:
        """The rows to send in the order of the cells, with their signal numbers and slots."""
        observed = np.isfinite(epoch.code_m) | np.isfinite(epoch.phase_cycles)
        wanted = observed & is_processed(epoch.satellites)
        numbers = NUMBER_OF_SIGNAL[system_index(epoch.satellites), epoch.signals]
        numbered = (numbers > 0) & (epoch.satellites % PER_SYSTEM <= MASK_SATELLITES)
        for row in np.flatnonzero(wanted & ~numbered):
            system = SYSTEM_NAMES[system_letter(epoch.satellites[row])]
            what = f"signal {signal_code(epoch.signals[row])}"
            what = f"satellite {epoch.satellites[row] % PER_SYSTEM}" if numbers[row] else what
            self.notices.add(f"RTCM has no number for {system} {what}, which is left out")
        rows = np.flatnonzero(wanted & numbered)
        slots, first = np.unique(signal_slots(epoch.satellites, numbers)[rows], return_index=True)
        return rows[first], numbers[rows[first]], slots

    def _fitting(self, fine_code_ms: Floats) -> Floats:
        fits = msm.fits(fine_code_ms, "code")
        if np.count_nonzero(fits) < np.count_nonzero(np.isfinite(fine_code_ms)):
            self.notices.add("Some codes are too far off for RTCM to hold, and are left out")
        return np.where(fits, fine_code_ms, np.nan)


def without_lock(data: bytes) -> bytes:
    """Give the same frames with no lock time on any phase, so that a receiver starts afresh."""
    payloads = Framer().feed(data)
    return b"".join(
        frame(msm.without_lock(each) if message_type(each) in msm.MSM_TYPES else each)
        for each in payloads
    )


def _with_station_id(payload: bytes, station_id: int) -> bytes:
    return bits.join([(12, message_type(payload)), (12, station_id)]) + payload[3:]


def _rough_ranges(satellites: Ints, code_ms: Floats, phase_ms: Floats) -> tuple[Ints, Bools]:
    """Return each row's rough range: its satellite's median code, or failing that a phase.

    A code out of that range's reach, as after a false lock, gets its own and must travel apart,
    unless that would tear its phase away.
    """
    shared_ms = _satellite_medians(satellites, code_ms)
    if np.isnan(shared_ms).any():
        by_phase_ms = np.nan_to_num(_satellite_medians(satellites, phase_ms), nan=_NOMINAL_RANGE_MS)
        shared_ms = np.where(np.isnan(shared_ms), by_phase_ms, shared_ms)
    shared_ms, own_ms = np.rint(np.array([shared_ms, code_ms]) / _ROUGH_MS) * _ROUGH_MS
    apart = _is_possible(code_ms) & ~msm.fits(code_ms - shared_ms, "code")
    if apart.any():
        apart &= msm.fits(phase_ms - own_ms, "phase") | ~msm.fits(phase_ms - shared_ms, "phase")
    return (np.where(apart, own_ms, shared_ms) / _ROUGH_MS).astype(np.int64), apart


def _is_possible(ranges_ms: Floats) -> Bools:
    return (ranges_ms > 0) & (ranges_ms < msm.LONGEST_RANGE_MS)


def _satellite_medians(satellites: Ints, ranges_ms: Floats) -> Floats:
    """Return each satellite's median of the ranges that an MSM can hold, for sorted rows."""
    possible = _is_possible(ranges_ms)
    ranges_ms = np.where(possible, ranges_ms, np.nan)
    counts = np.bincount(satellites[possible], minlength=SATELLITE_LIMIT)[satellites]
    ordered = ranges_ms[np.lexsort((ranges_ms, satellites))]
    medians: Floats = ordered[satellites.searchsorted(satellites) + counts // 2]
    return medians


def _spans(satellites: list[int], signal_numbers: list[int]) -> list[slice]:
    """Split the rows into messages, each of one system and with at most 64 cells."""
    spans: list[slice] = []
    for _, group in groupby(dict.fromkeys(satellites), system_letter):
        listed = list(group)
        start, stop = bisect_left(satellites, listed[0]), bisect_left(satellites, listed[-1] + 1)
        each = MASK_CELLS // len(set(signal_numbers[start:stop]))
        starts = [bisect_left(satellites, first) for first in listed[::each]]
        spans += map(slice, starts, [*starts[1:], stop])
    return spans


def _messages(
    now_ms: int, columns: list[list[int]], fields: Ints, apart: int, channels: Channels
) -> list[bytes]:
    """The last `apart` rows get a message each."""
    satellites, signal_numbers, rough = columns
    if not satellites:
        return [msm.write_msm7(GPS.letter, now_ms % WEEK_MS, False, {}, [], fields)]
    numbers = [satellite % PER_SYSTEM for satellite in satellites]
    together = len(satellites) - apart
    spans = _spans(satellites[:together], signal_numbers)
    spans += [slice(row, row + 1) for row in range(together, len(satellites))]
    payloads = []
    for span in spans:
        system = system_letter(satellites[span.start])
        lag_ms = CONSTELLATIONS[system].time_lag // MILLISECOND
        time_ms = (now_ms - lag_ms) % WEEK_MS
        payloads.append(
            msm.write_msm7(
                system,
                glonass.msm_time(now_ms * MILLISECOND) if system == GLONASS.letter else time_ms,
                span.stop < len(satellites),
                dict(zip(numbers[span], rough[span], strict=True)),
                list(zip(numbers[span], signal_numbers[span], strict=True)),
                fields[:, span],
                channels,
            )
        )
    return payloads
