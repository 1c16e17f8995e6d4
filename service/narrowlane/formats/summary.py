"""What a file holds, as plain values that are ready for JSON."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from narrowlane.formats.detect import LOGS, FileKind, detect
from narrowlane.formats.products import read_product
from narrowlane.formats.raw.logs import decode_log, log_decoder, log_protocol
from narrowlane.formats.rinex.observations import read_epochs, read_header
from narrowlane.formats.rtcm import capture
from narrowlane.gnss.antenna_models import model_of
from narrowlane.gnss.arrays import Ints
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import ClockTable, OrbitTable, Products
from narrowlane.gnss.rows import stack_rows
from narrowlane.gnss.satellites import satellite_name, system_letter
from narrowlane.gnss.signals import SIGNAL_LIMIT, signal_code
from narrowlane.gnss.time import FOREVER, SECOND, GpsTime, to_iso

Summary = dict[str, object]

_NO_RECORDS = "it has no ephemeris of a processed system"


def summarise(path: Path) -> Summary:
    """Always with `format`, `epochs` (a count) and `satellites` (sorted names)."""
    kind = detect(path)
    if kind is FileKind.RTCM:
        return capture.summarise(path)
    if kind in LOGS:
        return _raw_log(path)
    if kind is FileKind.OBSERVATIONS:
        return _observations(path)
    if kind in _PRODUCTS:
        name, details = _PRODUCTS[kind]
        return {"format": name, "epochs": 0, "satellites": []} | details(read_product(path))
    if kind in _NOT_READ:
        name, reason = _NOT_READ[kind]
        note = f"This is {kind.value}. Narrowlane does not read it: {reason}."
        return {"format": name, "epochs": 0, "satellites": [], "note": note}
    raise InputError(
        f"{path}: this file is {kind.value}; inspect reads RINEX observations, RTCM 3, UBX, SBF, "
        "SP3, RINEX navigation, RINEX clock, Bias-SINEX, CODE DCB, ORBEX, ANTEX, SINEX, ERP "
        "and BLQ"
    )


def _names(satellites: Iterable[int]) -> list[str]:
    return sorted(map(satellite_name, set(satellites)))


def _time(time: GpsTime | None) -> str | None:
    return None if time is None or abs(time) == FOREVER else to_iso(time)


def _span(times: Ints) -> Summary:
    steps = np.diff(np.unique(times))
    return {
        "epochs": times.size,
        "start": _time(times.min()),
        "end": _time(times.max()),
        "interval_s": float(np.sort(steps)[(steps.size - 1) // 2] / SECOND) if steps.size else None,
    }


def _by_system(entries: Iterable[tuple[int, str]]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for satellite, text in entries:
        found[system_letter(satellite)].add(text)
    return {letter: sorted(texts) for letter, texts in sorted(found.items())}


def _observations(path: Path) -> Summary:
    header, times, observed = read_header(path), [], set[int]()
    antennas: dict[str, None] = {}
    for epoch in read_epochs(path):
        times.append(epoch.time)
        observed.update((epoch.satellites * SIGNAL_LIMIT + epoch.signals).tolist())
        antennas[epoch.site.antenna] = None
    pairs, site = [divmod(key, SIGNAL_LIMIT) for key in observed], header.site
    return {
        "format": "RINEX observations",
        "version": f"{header.version:.2f}",
        **_span(np.array(times)),
        "satellites": _names(satellite for satellite, _ in pairs),
        "signals": _by_system((satellite, signal_code(signal)) for satellite, signal in pairs),
        "marker": site.name,
        "receiver": site.receiver,
        "antenna": ", then ".join(antennas),
        "eccentricity_enu_m": site.eccentricity_enu_m,
        "position_m": site.position_m,
    }


def _raw_log(path: Path) -> Summary:
    decoder, times, observed = log_decoder(path), [], set[int]()
    for epoch in decode_log(path, decoder):
        times.append(epoch.time)
        observed.update((epoch.satellites * SIGNAL_LIMIT + epoch.signals).tolist())
    pairs, readers = [divmod(key, SIGNAL_LIMIT) for key in observed], decoder.readers.values()
    listed = [satellite for reader in readers for satellite in reader.satellites]
    counts = [(str(number), count) for number, count in decoder.counters.frames.items()]
    counts += [pair for reader in readers for pair in reader.messages.items()]
    return {
        "format": str(log_protocol(path)),
        **_span(np.array(times)),
        "satellites": _names([*listed, *(satellite for satellite, _ in pairs)]),
        "signals": _by_system((satellite, signal_code(signal)) for satellite, signal in pairs),
        "messages": dict(sorted(counts)),
        "nmea_sentences": decoder.framer.nmea_sentences,
        "crc_errors": decoder.counters.crc_errors,
        "garbage_bytes": decoder.counters.garbage_bytes,
        "site": asdict(decoder.site),
        "notices": decoder.notices.take(),
    }


def _orbits(products: Products) -> Summary:
    tables = products.orbits
    return _tabulated(tables) | {
        "frame": ", ".join(dict.fromkeys(table.frame for table in tables)),
        "predicted_from": _time(tables[-1].first_predicted),
        "missing_positions": sum(int(np.isnan(each.position_m[..., 0]).sum()) for each in tables),
        "missing_clocks": sum(int(np.isnan(table.clock_s).sum()) for table in tables),
    }


def _clocks(products: Products) -> Summary:
    missing = sum(int(np.isnan(table.clock_s).sum()) for table in products.clocks)
    return _tabulated(products.clocks) | {"missing_clocks": missing}


def _tabulated(tables: list[OrbitTable] | list[ClockTable]) -> Summary:
    """There are several tables where files were joined."""
    return _span(np.unique(np.concatenate([table.times for table in tables]))) | {
        "satellites": _names(each for table in tables for each in table.satellites.tolist()),
        "agency": ", ".join(dict.fromkeys(table.agency for table in tables)),
        "antenna_model": tables[0].antenna_model or None,
    }


def _attitudes(products: Products) -> Summary:
    if not products.attitudes:
        reason = "it has no Earth-fixed attitudes"
        return {"note": f"This is an ORBEX file. Narrowlane does not read it: {reason}."}
    (table,) = products.attitudes
    return _span(table.times) | {
        "satellites": _names(table.satellites.tolist()),
        "created_by": table.creator,
        "missing_attitudes": int(np.isnan(table.quaternions[..., 0]).sum()),
    }


def _biases(products: Products) -> Summary:
    """An epoch is a time at which some bias starts."""
    table = stack_rows(products.biases)
    columns = table.satellites, table.is_phase, table.signals, table.other_signals
    kinds = set(zip(*(column.tolist() for column in columns), strict=True))
    return {
        "epochs": np.unique(table.start[table.start > -FOREVER]).size,
        "satellites": _names(table.satellites.tolist()),
        "start": _time(table.start.min(initial=FOREVER)),
        "end": _time(table.end.max(initial=-FOREVER)),
        "agency": table.agency,
        "biases": table.value_m.size,
        "signals": _by_system((satellite, _observable(*rest)) for satellite, *rest in kinds),
        "antenna_in_wide_lane": table.antenna_in_wide_lane,
    }


def _observable(is_phase: bool, *signals: int) -> str:
    return "-".join("CL"[is_phase] + signal_code(signal) for signal in signals if signal >= 0)


def _antennas(products: Products) -> Summary:
    """Every calibration is parsed, so that any fault shows."""
    receivers, histories = products.antennas.receivers, products.antennas.satellites
    on_satellites = [antenna for history in histories.values() for antenna in history]
    every = [*on_satellites, *receivers.values()]
    return {
        "satellites": _names(histories),
        "satellite_antennas": len(on_satellites),
        "antenna_model": model_of(products.antennas) or None,
        "receiver_antennas": len(receivers),
        "frequencies": sorted({code for antenna in every for code in antenna.calibrations}),
    }


def _coordinates(products: Products) -> Summary:
    coordinates = products.coordinates
    times = np.unique([coordinate.time for coordinate in coordinates.values()])
    return _span(times) | {
        "interval_s": None,
        "stations": sorted(coordinates),
        "with_velocity": sum(bool(each.velocity_m_s.any()) for each in coordinates.values()),
    }


def _navigation(products: Products) -> Summary:
    """An epoch is a time that some ephemeris refers to."""
    ephemerides = products.ephemerides
    if not ephemerides:
        kind = FileKind.NAVIGATION.value
        return {"note": f"This is {kind}. Narrowlane does not read it: {_NO_RECORDS}."}
    return _span(np.unique([each.orbit_time for each in ephemerides])) | {
        "interval_s": None,
        "satellites": _names(each.satellite for each in ephemerides),
        "ephemerides": len(ephemerides),
        "unhealthy": _names(each.satellite for each in ephemerides if not each.healthy),
    }


def _earth_rotation(products: Products) -> Summary:
    assert products.earth_rotation
    return _span(products.earth_rotation.times)


_PRODUCTS: dict[FileKind, tuple[str, Callable[[Products], Summary]]] = {
    FileKind.ORBITS: ("SP3", _orbits),
    FileKind.CLOCKS: ("RINEX clock", _clocks),
    FileKind.ATTITUDE: ("ORBEX", _attitudes),
    FileKind.BIASES: ("Bias-SINEX", _biases),
    FileKind.CODE_BIASES: ("CODE DCB", _biases),
    FileKind.ANTENNAS: ("ANTEX", _antennas),
    FileKind.COORDINATES: ("SINEX", _coordinates),
    FileKind.NAVIGATION: ("RINEX navigation", _navigation),
    FileKind.EARTH_ROTATION: ("ERP", _earth_rotation),
    FileKind.OCEAN_LOADING: ("BLQ", lambda products: {"stations": sorted(products.ocean_loading)}),
}
_NOT_READ = {
    FileKind.WEATHER: ("RINEX meteorological", "the troposphere is estimated"),
    FileKind.SATELLITE_METADATA: ("SINEX satellite metadata", "satellite blocks come from ANTEX"),
}
