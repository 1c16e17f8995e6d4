"""Turns the network's corrections into an SSR stream with the ephemerides that it refers to."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from narrowlane.formats.rtcm.framing import frame
from narrowlane.formats.rtcm.ssr import messages as ssr
from narrowlane.formats.rtcm.ssr.range_quality import write_range_quality
from narrowlane.formats.rtcm.ssr.records import (
    UPDATE_INTERVALS_S,
    Clock,
    Content,
    Orbit,
    Phases,
    SsrMessage,
    reference_offset_s,
    ura_m,
)
from narrowlane.formats.rtcm.ssr.supplement import Quality, Supplement, write_supplement
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.corrections import NARROW_LANE, Corrections
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import Satellite, satellite_name, system_letter
from narrowlane.gnss.time import FOREVER, SECOND, GpsTime
from narrowlane.models.satellite.broadcast import broadcast_at
from narrowlane.models.satellite.broadcast_error import errors_among_stations_m
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.ssr.biases import BiasSender
from narrowlane.ssr.geometry import motions, orbit_point_geometry, track_axes, wrapped
from narrowlane.ssr.iod_selection import IodSelector

_FULL_INTERVAL_S, _CODE_INTERVAL_S, _LONGEST_INTERVAL_S = 5, 30, 60
"""Between full epochs only clocks are sent. Code biases also go out when they change."""
_NARROW_LANE_M = 0.107
_LARGEST_URA_INDEX = 49
"""Rovers leave out a satellite with a URA of over a metre."""
_URA_INDEX = 21
"""This is a nominal 2 cm. Without a URA, RTKLIB assumes 15 cm and underweights its phases."""


class SsrSender:
    """This encodes a stream, with the antennas of `products`. It is not thread-safe."""

    def __init__(
        self,
        products: Products,
        format: SsrFormat,
        point: OrbitPoint,
        notices: Notices,
        fit_missing: bool = False,
    ) -> None:
        self._format, self._point, self._notices = SsrFormat(format), OrbitPoint(point), notices
        self._satellite_model = SatelliteStateModel(products.antennas, notices)
        self._iod_selector = IodSelector(notices, fit_missing)
        self._biases = BiasSender(self._format, notices)
        self._last = self._last_full = self._last_codes = -FOREVER
        self._interval_s = _FULL_INTERVAL_S
        self._served: list[tuple[Satellite, BroadcastEphemeris, int]] = []
        self._systems: list[str] = []
        """These are the systems of the served satellites."""
        self._codes: dict[Satellite, dict[int, float]] = {}
        self._opening: list[bytes] = []
        self._slow: list[bytes] = []
        self._rest: list[bytes] = []
        """These three hold the last full epoch."""
        for ephemeris in products.ephemerides:
            self.add_ephemeris(ephemeris)

    def add_ephemeris(self, ephemeris: BroadcastEphemeris) -> None:
        self._iod_selector.store.add(ephemeris)

    def greeting(self) -> bytes:
        """Return what a new client needs first: the ephemerides and the last full epoch."""
        return _frames(self._opening + self._iod_selector.payloads() + self._slow + self._rest)

    def encode(self, corrections: Corrections) -> bytes:
        """Return an epoch's frames. SSR counts in seconds, so only a second's first has any."""
        time = (corrections.time + SECOND // 2) // SECOND * SECOND
        if time == self._last:
            return b""
        self._start_epoch(time)
        precise = corrections.ephemeris
        known = np.isfinite(precise.clock_m) & np.isfinite(precise.orbit_m).all(axis=(1, 2))
        corrections = _rows(corrections, known.nonzero()[0])
        ephemerides = self._iod_selector.step(corrections.ephemeris)
        corrections, offsets, yaw_rad = self._offsets(corrections)
        satellites = corrections.satellites.tolist()
        served = [
            (each, self._selected_ephemeris(each, corrections), counter)
            for each, counter in zip(satellites, corrections.discontinuity.tolist(), strict=True)
        ]
        mark = Supplement(time, False, self._point, corrections.antenna_in_wide_lane, precise.frame)
        closing = write_supplement(replace(mark, closes=True))
        offsets[0] += offsets[1] * ((time - corrections.time) / SECOND)
        if served == self._served and 0 < time - self._last_full < _FULL_INTERVAL_S * SECOND:
            clocks = _clocks(satellites, offsets, self._interval_s)
            payloads = self._write(Content.CLOCK, self._interval_s, clocks=clocks)
            return _frames(write_supplement(mark) + ephemerides + payloads + closing)

        self._served, self._last_full = served, time
        self._systems = list(dict.fromkeys(map(system_letter, satellites)))
        qualities, model = self._qualities(corrections), corrections.antenna_model
        full = replace(mark, qualities=qualities, antenna_model=model, broadcast=precise.broadcast)
        self._opening = write_supplement(full)
        if corrections.range_quality:
            self._opening += write_range_quality(time, corrections.range_quality)
        self._rest = self._phase_biases(corrections, yaw_rad) + self._combined(offsets) + closing
        return _frames(
            self._opening + ephemerides + self._code_biases_and_ura(corrections) + self._rest
        )

    def _start_epoch(self, time: GpsTime) -> None:
        spacing_s = (time - self._last) // SECOND
        if 0 < spacing_s <= _LONGEST_INTERVAL_S:
            self._interval_s = next(each for each in UPDATE_INTERVALS_S if each >= spacing_s)
        self._last = time

    def _selected_ephemeris(
        self, satellite: Satellite, corrections: Corrections
    ) -> BroadcastEphemeris:
        referenced = self._iod_selector.selected(satellite, corrections.time)
        assert referenced is not None
        return referenced

    def _offsets(self, corrections: Corrections) -> tuple[Corrections, Floats, Floats]:
        """Return the satellites that can be sent, their offsets, and their yaw at both steps.

        Offsets are values and rates, by satellite: radial, along-track, cross-track and clock.
        """
        listed, time = corrections.satellites.tolist(), corrections.time
        with_ephemeris = np.flatnonzero(
            [self._iod_selector.selected(each, time) is not None for each in listed]
        )
        corrections = _rows(corrections, with_ephemeris)
        geometry = (
            orbit_point_geometry(self._satellite_model, corrections.ephemeris, self._point)
            if with_ephemeris.size
            else None
        )
        if geometry is None or geometry.rows.size == 0:
            return _rows(corrections, with_ephemeris[:0]), np.empty((2, 0, 4)), np.empty((2, 0))
        corrections = _rows(corrections, geometry.rows)
        precise = corrections.ephemeris
        referenced = [
            self._selected_ephemeris(each, corrections) for each in precise.satellites.tolist()
        ]
        broadcast = broadcast_at(referenced, time)
        motion = motions(broadcast)
        apart_m = motion[:, :, 0] - motions(precise)[:, :, 0] - geometry.offset_m
        orbit = np.einsum("tsae,tse->tsa", track_axes(motion), apart_m)
        orbit[1] -= orbit[0]
        rate_m_s = np.nan_to_num(precise.clock_rate_m_s - broadcast.clock_rate_m_s)
        offsets = np.dstack([orbit, [precise.clock_m - broadcast.clock_m, rate_m_s]])
        fitting = self._within_fields(corrections, offsets).nonzero()[0]
        return _rows(corrections, fitting), offsets[:, fitting], geometry.yaw_rad[:, fitting]

    def _within_fields(self, corrections: Corrections, offsets: Floats) -> Bools:
        value, rate = np.abs(offsets)
        reach_m = value + rate * (reference_offset_s(max(self._interval_s, _FULL_INTERVAL_S)) + 1)
        fits: Bools = ((reach_m < ssr.LARGEST_OFFSET_M) & (rate < ssr.LARGEST_RATE_M_S)).all(axis=1)
        fits &= ~(np.abs(corrections.code_bias_m[:, :2]) > ssr.LARGEST_CODE_BIAS_M).any(axis=(1, 2))
        for satellite in corrections.satellites[~fits].tolist():
            self._notices.add(
                f"{satellite_name(satellite)} is left out of the SSR stream while its orbit, clock "
                "or code bias is further from the broadcast one than the messages can say"
            )
        return fits

    def _combined(self, offsets: Floats) -> list[bytes]:
        interval_s = max(self._interval_s, _FULL_INTERVAL_S)
        value_m = offsets[0] + offsets[1] * reference_offset_s(interval_s)
        rows = np.hstack([value_m[:, :3], offsets[1, :, :3]]).tolist()
        orbits = {
            satellite: Orbit(referenced.iod, *row)
            for (satellite, referenced, _), row in zip(self._served, rows, strict=True)
        }
        clocks = _clocks(list(orbits), offsets, interval_s)
        toe_s = {
            satellite: referenced.toe // SECOND % 8192 for satellite, referenced, _ in self._served
        }
        return self._write(Content.COMBINED, interval_s, orbits=orbits, clocks=clocks, toe_s=toe_s)

    def _code_biases_and_ura(self, corrections: Corrections) -> list[bytes]:
        rows = zip(corrections.satellites.tolist(), corrections.code_bias_m, strict=True)
        codes = {satellite: self._biases.codes(satellite, bias_m) for satellite, bias_m in rows}
        if codes == self._codes and 0 < self._last - self._last_codes < _CODE_INTERVAL_S * SECOND:
            return []
        self._codes, self._last_codes = codes, self._last
        errors_m = errors_among_stations_m(corrections.ephemeris)
        ura = dict(zip(codes, map(_ura_index, errors_m.tolist()), strict=True))
        self._slow = self._write(Content.CODE_BIAS, _CODE_INTERVAL_S, code_biases_m=codes)
        self._slow += self._write(Content.URA, _CODE_INTERVAL_S, ura_index=ura)
        return self._slow

    def _phase_biases(self, corrections: Corrections, yaw_rad: Floats) -> list[bytes]:
        self._biases.count_jumps(corrections)
        largest = ssr.LARGEST_YAW_RATE_RAD_S
        rates = wrapped(yaw_rad[1] - yaw_rad[0]).clip(-largest, largest).tolist()
        rows = zip(corrections.satellites.tolist(), yaw_rad[0].tolist(), rates, strict=True)
        phases = {
            satellite: Phases(yaw, rate, self._biases.phases(satellite, bias_m))
            for (satellite, yaw, rate), bias_m in zip(rows, corrections.phase_bias_m, strict=True)
        }
        interval_s = max(self._interval_s, _FULL_INTERVAL_S)
        return self._write(Content.PHASE_BIAS, interval_s, phases=phases)

    def _qualities(self, corrections: Corrections) -> dict[Satellite, Quality]:
        """A client that knows nothing of broadcast orbits learns their error from the sigmas."""
        biases_m = corrections.code_bias_m, corrections.phase_bias_m
        sigmas = corrections.lane_sigma_cycles.copy()
        least = errors_among_stations_m(corrections.ephemeris) / _NARROW_LANE_M
        sigmas[:, NARROW_LANE] = np.maximum(sigmas[:, NARROW_LANE], least)
        return {
            satellite: Quality(
                int(corrections.discontinuity[row]),
                float(corrections.ifcb_m[row]),
                tuple(sigmas[row].tolist()),
                self._biases.unnumbered(satellite, *(each[row] for each in biases_m)),
            )
            for row, satellite in enumerate(corrections.satellites.tolist())
        }

    def _write(self, content: Content, interval_s: int, **tables: dict[int, Any]) -> list[bytes]:
        """Our phase biases keep the Melbourne-Wübbena wide lane, but fit no ionosphere map."""
        payloads = []
        for system in self._systems:
            second = ssr.epoch_second(self._format, system, self._last)
            own: dict[str, Any] = {
                name: {each: row for each, row in table.items() if system_letter(each) == system}
                for name, table in tables.items()
            }
            message = SsrMessage(
                self._format, system, content, second, interval_s, wide_lane_consistent=True, **own
            )
            payloads += ssr.write_ssr(message) if message.satellites else []
        return payloads


def _ura_index(error_m: float) -> int:
    indices = range(_URA_INDEX, _LARGEST_URA_INDEX)
    return next((each for each in indices if ura_m(each) >= error_m), _LARGEST_URA_INDEX)


def _rows(corrections: Corrections, rows: Ints) -> Corrections:
    return replace(take_rows(corrections, rows), ephemeris=take_rows(corrections.ephemeris, rows))


def _clocks(satellites: list[Satellite], offsets: Floats, interval_s: int) -> dict[int, Clock]:
    ahead_s, pairs = reference_offset_s(interval_s), offsets[:, :, 3].T.tolist()
    return {
        satellite: Clock(value_m + rate_m_s * ahead_s, rate_m_s, 0.0)
        for satellite, (value_m, rate_m_s) in zip(satellites, pairs, strict=True)
    }


def _frames(payloads: Iterable[bytes]) -> bytes:
    return b"".join(map(frame, payloads))
