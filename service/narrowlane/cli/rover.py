"""This module defines the `narrowlane rover` command."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from narrowlane.cli.options import FrameOption, GeoidOption, OrbitFrameOption, SystemsOption
from narrowlane.gnss.choices import Atmosphere, Fixing, Mode, Model, OrbitPoint
from narrowlane.gnss.systems import ROVER_SYSTEMS

if TYPE_CHECKING:
    from narrowlane.config.bus import RedisConfig
    from narrowlane.live.bus.corrections_reader import RedisSource


def _in(panel: str, help_text: str, **more: Any) -> Any:
    return typer.Option(help=help_text, rich_help_panel=panel, **more)


def rover(
    receiver: Annotated[
        str,
        typer.Argument(
            metavar="RECEIVER",
            help="serial:///dev/ttyUSB0?baud=115200, tcp://host:port, ntrip://user@host/MOUNT, "
            "mqtt://host/TOPIC, or a RINEX, RTCM, UBX or SBF file.",
        ),
    ],
    corrections: Annotated[
        str,
        typer.Option(
            metavar="URL",
            help="An SSR stream such as ntrip://user@host/MOUNT, or the service's redis://host. "
            "Its password is read from NARROWLANE_CORRECTIONS_PASSWORD.",
        ),
    ],
    products: Annotated[
        list[Path] | None,
        typer.Option(help="ANTEX, ocean loading or navigation files. ANTEX is else downloaded."),
    ] = None,
    mode: Annotated[Mode, typer.Option(help="Whether the antenna stands still.")] = Mode.KINEMATIC,
    systems: SystemsOption = ROVER_SYSTEMS,
    antenna: Annotated[
        str | None, typer.Option(help="Its IGS name, if the receiver does not send it.")
    ] = None,
    eccentricity: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="E N U", help="From the marker to the antenna, in metres."),
    ] = None,
    out: Annotated[
        list[Path] | None, _in("Outputs", "A .csv, .pos, .geojson or .nmea file. Repeat for more.")
    ] = None,
    nmea: Annotated[
        str | None, _in("Outputs", "Serve NMEA on PORT or HOST:PORT; - is the standard output.")
    ] = None,
    nmea_client: Annotated[
        list[str] | None, _in("Outputs", "An address or network that may read the NMEA.")
    ] = None,
    mqtt: Annotated[str | None, _in("Outputs", "Publish at mqtt://user@host/TOPIC.")] = None,
    id: Annotated[str, _in("Outputs", "The rover's name in MQTT messages.")] = "rover",
    frame: FrameOption = None,
    geoid: GeoidOption = None,
    orbit_frame: OrbitFrameOption = None,
    ephemerides: Annotated[
        str | None, _in("Streams", "A stream of broadcast ephemerides, for SSR that has none.")
    ] = None,
    orbit_point: Annotated[
        OrbitPoint | None, _in("Streams", "What SSR orbits mean; by default as the name tells.")
    ] = None,
    redis_prefix: Annotated[str, _in("Streams", "The service's redis.prefix.")] = "narrowlane",
    wait: Annotated[
        float | None, _in("Streams", "Seconds to wait for corrections: 3, or 65 in a replay.")
    ] = None,
    date: Annotated[
        datetime | None, _in("Streams", "For old data that lacks its week.", formats=["%Y-%m-%d"])
    ] = None,
    ca_file: Annotated[Path | None, _in("Streams", "The certificates that TLS trusts.")] = None,
    model: Annotated[
        Model, _in("Methods", "All but uncombined stay float.", case_sensitive=False)
    ] = Model.UNCOMBINED,
    bands: Annotated[str, _in("Methods", "Only these bands of their systems: E1,E5a,E6.")] = "",
    frequencies: Annotated[int | None, _in("Methods", "At most so many per satellite.")] = None,
    fixing: Annotated[
        Fixing, _in("Methods", "All lanes at once, lane by lane, or none.", case_sensitive=False)
    ] = Fixing.JOINT,
    mask: Annotated[float, _in("Methods", "The elevation mask for filtering, in degrees.")] = 7.0,
    fix_mask: Annotated[float, _in("Methods", "The elevation mask for fixing, in degrees.")] = 7.0,
    atmosphere: Annotated[
        Atmosphere, _in("Methods", "Use the network's regional atmosphere, if it sends one.")
    ] = Atmosphere.REGIONAL,
) -> None:
    """Position one receiver on the spot, with corrections from a caster or from Redis."""
    from narrowlane.cli.status_line import StatusLine
    from narrowlane.field.client import FieldClient
    from narrowlane.field.settings import FieldSettings
    from narrowlane.gnss.time import HOUR, from_datetime
    from narrowlane.rover.options import RoverOptions

    chosen = tuple(bands.replace(",", " ").replace("/", " ").split())
    options = RoverOptions(
        model, chosen, frequencies, fixing, mask=mask, fix_mask=fix_mask, atmosphere=atmosphere
    )
    settings = FieldSettings(
        receiver,
        corrections,
        options.settings(mode, systems),
        products=tuple(products or ()),
        ephemerides=ephemerides,
        orbit_point=orbit_point,
        redis_prefix=redis_prefix,
        near=from_datetime(date) + 12 * HOUR if date else None,
        wait_s=wait,
        ca_file=ca_file,
        antenna=antenna,
        eccentricity_enu_m=eccentricity,
        id=id,
        out=tuple(out or ()),
        nmea=nmea,
        nmea_clients=tuple(nmea_client or ()),
        mqtt=mqtt,
        frame=frame,
        geoid=geoid,
        orbit_frame=orbit_frame,
    )
    client = FieldClient(settings, open_redis)
    with StatusLine() as line, _stopped_by_signals(client.stopping):
        client.run(line.show)
    shares = ", ".join(f"{count} {status}" for status, count in client.statuses.most_common())
    typer.echo(f"{client.statuses.total()} positions: {shares or 'none'}", err=True)


def open_redis(config: "RedisConfig", history: bool) -> "RedisSource":
    """Open the service's corrections. Only this imports the Redis client."""
    from narrowlane.live.bus.corrections_reader import RedisSource

    return RedisSource(config, history=history)


@contextmanager
def _stopped_by_signals(stopping: threading.Event) -> Iterator[None]:
    """The first signal lets the outputs finish; a second one ends the program at once."""

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stopping.set()

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
