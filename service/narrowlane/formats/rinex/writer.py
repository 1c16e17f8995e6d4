"""Writes observations as RINEX 3.04."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from narrowlane.formats.text.dates import calendar_fields
from narrowlane.formats.text.writing import (
    in_lines,
    labelled,
    program_record,
    record_spool,
    system_mark,
    write_whole,
)
from narrowlane.gnss.channels import AS_CHANNEL_0, Channels, known_channels
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import satellite_name, system_index
from narrowlane.gnss.signals import signal_code
from narrowlane.gnss.systems import GLONASS, PER_SYSTEM, SYSTEMS
from narrowlane.gnss.time import SECOND, GpsTime

Signals = dict[int, list[int]]
"""By system index, in the order of the file's fields."""

_TYPES_PER_LINE, _SLOTS_PER_LINE = 13, 8
_ABSENT = " " * 48


def write_observations(path: Path, epochs: Iterable[Epoch]) -> None:
    """Code, phase and strength of every signal. A change of site becomes an event record."""
    with closing(record_spool(Epoch)) as spool:
        observed, times = set[tuple[int, int]](), list[GpsTime]()
        tables: dict[Channels, None] = {}
        for epoch in epochs:
            systems = system_index(epoch.satellites).tolist()
            observed.update(zip(systems, epoch.signals.tolist(), strict=True))
            times.append(epoch.time)
            tables[epoch.glonass_channels] = None
            spool.append(epoch)
        if not observed:
            raise InputError(f"{path}: there is no observation to write")
        signals: Signals = defaultdict(list)
        for system, signal in sorted(observed):
            signals[system].append(signal)
        site = next(iter(spool)).site
        channels = {s: channel for each in tables for s, channel in known_channels(each).items()}
        write_whole(path, _header(site, signals, times, channels), _body(spool, site, signals))


def _header(
    site: Site, signals: Signals, times: list[GpsTime], channels: dict[int, int]
) -> Iterator[str]:
    mark = system_mark(system * PER_SYSTEM for system in signals)
    yield labelled(f"{'     3.04':20}{'OBSERVATION DATA':20}{mark}", "RINEX VERSION / TYPE")
    yield program_record("")
    yield labelled("", "OBSERVER / AGENCY")
    yield from _site_records(site)
    for system, listed in signals.items():
        types = [f" {quantity}{signal_code(signal)}" for signal in listed for quantity in "CLS"]
        for index, text in enumerate(in_lines(types, _TYPES_PER_LINE)):
            lead = "" if index else f"{SYSTEMS[system]}  {len(types):3d}"
            yield labelled(f"{lead:6}{text}", "SYS / # / OBS TYPES")
    yield labelled("DBHZ", "SIGNAL STRENGTH UNIT")
    if np.unique(np.diff(times)).size == 1:
        yield labelled(f"{(times[1] - times[0]) / SECOND:10.3f}", "INTERVAL")
    for time, which in ((times[0], "FIRST"), (times[-1], "LAST")):
        date = "{:6d}{:6d}{:6d}{:6d}{:6d}{:13.7f}".format(*calendar_fields(time))
        yield labelled(f"{date}     GPS", f"TIME OF {which} OBS")
    yield from (labelled(SYSTEMS[system], "SYS / PHASE SHIFT") for system in signals)
    slots = [f"{satellite_name(each)} {channels[each]:2d} " for each in sorted(channels)]
    for index, text in enumerate(in_lines(slots, _SLOTS_PER_LINE) if slots else []):
        yield labelled(f"{'' if index else len(slots):>3} {text}", "GLONASS SLOT / FRQ #")
    yield labelled("", "END OF HEADER")


def _site_records(site: Site) -> list[str]:
    east_m, north_m, up_m = site.eccentricity_enu_m
    triple = "{:14.4f}{:14.4f}{:14.4f}".format
    return [
        labelled(site.name, "MARKER NAME"),
        labelled(f"{'':20}{site.receiver:20.20}", "REC # / TYPE / VERS"),
        labelled(f"{'':20}{site.antenna:20.20}", "ANT # / TYPE"),
        labelled(triple(*site.position_m or (0, 0, 0)), "APPROX POSITION XYZ"),
        labelled(triple(up_m, east_m, north_m), "ANTENNA: DELTA H/E/N"),
    ]


def _body(epochs: Iterable[Epoch], site: Site, signals: Signals) -> Iterator[str]:
    for epoch in epochs:
        if epoch.site != site:
            site, records = epoch.site, _site_records(epoch.site)
            yield "\n".join([f">{'':30}4{len(records):3d}", *records])
        fields = _fields(epoch)
        date = "{:4d} {:02d} {:02d} {:02d} {:02d}{:11.7f}".format(*calendar_fields(epoch.time))
        yield f"> {date}  0{len(fields):3d}"
        for satellite, texts in sorted(fields.items()):
            record = (texts.get(signal, _ABSENT) for signal in signals[satellite // PER_SYSTEM])
            yield (satellite_name(satellite) + "".join(record)).rstrip()


def _fields(epoch: Epoch) -> dict[int, dict[int, str]]:
    """By satellite and signal."""
    flags = epoch.lost_lock + 2 * epoch.half_cycle
    # RINEX has no way to say that a phase counts the cycles of another channel than its own.
    miscounted = [
        GLONASS.index * PER_SYSTEM + slot
        for slot, channel in enumerate(epoch.glonass_channels)
        if channel == AS_CHANNEL_0
    ]
    cycles = np.where(np.isin(epoch.satellites, miscounted), np.nan, epoch.phase_cycles)
    columns = epoch.satellites, epoch.signals, epoch.code_m, cycles, flags
    fields: dict[int, dict[int, str]] = defaultdict(dict)
    for satellite, signal, code, phase, flag, strength in zip(
        *(column.tolist() for column in columns), epoch.strength_db_hz.tolist(), strict=True
    ):
        text = f"{code:14.3f}  {phase:14.3f}{flag or ' '} {strength:14.3f}  ".replace("nan", "   ")
        if len(text) != len(_ABSENT):
            raise ValueError(
                f"an observation of {satellite_name(satellite)} is too large for RINEX"
            )
        fields[satellite][signal] = text
    return fields
