"""This module offers the file commands as functions."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import ValidationError

from narrowlane.config.base import Settings
from narrowlane.config.reader import describe_errors
from narrowlane.formats.outputs.positions import position_fields
from narrowlane.formats.products import read_products
from narrowlane.geodesy.output_frame import OutputFrame
from narrowlane.gnss.choices import FcbMethod, IfcbMethod, Mode
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.solution import Solution
from narrowlane.gnss.systems import NETWORK_SYSTEMS, ROVER_SYSTEMS, parse_systems
from narrowlane.gnss.time import GpsTime, from_iso
from narrowlane.library.position import Position, position_from
from narrowlane.network.fcb import FcbSettings
from narrowlane.network.node import NetworkSettings
from narrowlane.reference.station import ReferenceSettings
from narrowlane.replay import network
from narrowlane.replay.rover import Window, solve_files
from narrowlane.replay.stations import group_files, with_header_positions
from narrowlane.rover.options import RoverOptions

log = logging.getLogger(__name__)

OnePath = str | os.PathLike[str]
Paths = OnePath | Iterable[OnePath]
Choice = TypeVar("Choice", bound=StrEnum)


class _Method(Settings):
    method: RoverOptions


def ppp(
    observations: Paths,
    products: Paths,
    *,
    mode: Literal["kinematic", "static"] = "kinematic",
    systems: str = ROVER_SYSTEMS,
    start: datetime | None = None,
    end: datetime | None = None,
    restart_every: timedelta | None = None,
    method: Mapping[str, object] | None = None,
    frame: str | None = None,
    geoid: OnePath | None = None,
    orbit_frame: str | None = None,
) -> Iterator[Position]:
    """Position one receiver from one or more observation files, like `narrowlane ppp`.

    Times are GPS time without a zone. `method` has the keys of a configured rover's `method`.
    The inputs are checked at once, and each position is computed when it is asked for.
    """
    try:
        options = _Method.model_validate({"method": dict(method or {})}).method
    except ValidationError as error:
        raise InputError(describe_errors(error.errors(), _Method)) from None
    if restart_every is not None and restart_every <= timedelta(0):
        raise InputError("restart_every must be longer than zero")
    every = restart_every // timedelta(microseconds=1) * 1000 if restart_every else None
    window = Window(_gps_time(start), _gps_time(end), every)
    settings = options.settings(_choice(Mode, "mode", mode), systems)
    with _file_errors():
        output = OutputFrame(frame, None if geoid is None else Path(geoid), orbit_frame, log.info)
        solutions = solve_files(_paths(observations), _paths(products), settings, window)
        return _positions(map(output.applied, solutions))


def run_network(
    observations: Paths,
    products: Paths,
    out: OnePath,
    *,
    systems: str = NETWORK_SYSTEMS,
    fcb: Literal["circular", "qu", "wang", "li"] = "circular",
    ifcb: Literal["qu", "li", "li-day", "none"] = "qu",
    station_frame: str | None = None,
    orbit_frame: str | None = None,
) -> list[Path]:
    """Estimate corrections into the folder `out`, like `narrowlane network`, and name the files.

    It starts worker processes, so a script calls it under `if __name__ == "__main__":`.
    """
    stations = ReferenceSettings(parse_systems(systems))
    methods = NetworkSettings(
        fcb=FcbSettings(_choice(FcbMethod, "fcb", fcb)), ifcb=_choice(IfcbMethod, "ifcb", ifcb)
    )
    if not (paths := _paths(observations)):
        raise InputError("there are no observation files")
    with _file_errors():
        given = read_products(_paths(products))
        given = with_header_positions(paths, given, station_frame, orbit_frame)
        return network.run_network(group_files(paths, given), given, Path(out), stations, methods)


def _positions(solutions: Iterator[Solution]) -> Iterator[Position]:
    with _file_errors():
        for solution in solutions:
            yield position_from(position_fields(solution))


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]


def _gps_time(moment: datetime | None) -> GpsTime | None:
    return None if moment is None else from_iso(moment.isoformat())


def _choice(kind: type[Choice], name: str, word: str) -> Choice:
    try:
        return kind(word)
    except ValueError:
        raise InputError(f"{name} is {word!r}; choose from {', '.join(kind)}") from None


@contextmanager
def _file_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(f"{error.filename}: {error.strerror}") from error
