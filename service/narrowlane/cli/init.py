"""This module defines the `narrowlane init` command."""

import os
import re
import shlex
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from narrowlane.cli.options import SystemsOption
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.systems import NETWORK_SYSTEMS, expected_systems, parse_systems

if TYPE_CHECKING:
    from narrowlane.live.setup.station_selection import Proposal
    from narrowlane.transport.addresses import StreamAddress

_REGIONAL_STATIONS, _GLOBAL_STATIONS = 12, 40


def init(
    caster: Annotated[
        str, typer.Argument(metavar="CASTER", help="Like ntrip://host:2101 or ntrips://host.")
    ],
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("narrowlane.toml"),
    user: Annotated[str | None, typer.Option(help="Your name at the caster.")] = None,
    password_env: Annotated[
        str, typer.Option(metavar="NAME", help="The environment variable with the password.")
    ] = "NTRIP_PASSWORD",
    near: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="The region's centre in degrees; else the globe."),
    ] = None,
    radius_km: Annotated[
        float | None, typer.Option(min=1, help="The region's radius; by default 1000.")
    ] = None,
    stations: Annotated[
        int | None, typer.Option(min=1, help="By default 12 for a region and 40 for the globe.")
    ] = None,
    rover: Annotated[
        list[str] | None,
        typer.Option(metavar="MOUNT", help="Make this stream a rover. Repeatable."),
    ] = None,
    systems: SystemsOption = NETWORK_SYSTEMS,
    products: Annotated[
        list[Path] | None,
        typer.Option(exists=True, help="A file or folder of your own products. Repeatable."),
    ] = None,
    orbits: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help="A folder of SP3 files; no downloads."),
    ] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The day of recorded streams.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(exists=True, help="The certificates that ntrips:// trusts.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Choose stations from a caster's sourcetable, and write a configuration."""
    from narrowlane.formats.text.writing import plain, write_whole
    from narrowlane.live.setup.config_template import Choices, write_config
    from narrowlane.live.setup.station_selection import Region, propose
    from narrowlane.transport.ntrip_protocol import explain_missing
    from narrowlane.transport.sourcetable import fetch_table, read_listings

    if os.path.lexists(out) and not force:
        raise InputError(f"{out}: exists; name another file with --out, or add --force")
    if radius_km is not None and near is None:
        raise InputError("--radius-km needs --near")
    if orbits and not products:
        raise InputError("--orbits turns the downloads off, so give an ANTEX file with --products")
    region = Region(_centre_deg(near), radius_km or 1000.0) if near is not None else None
    address, systems = _address(caster, user, password_env, ca_file), parse_systems(systems)

    listings = read_listings(fetch_table(address))
    by_name, rover = {each.mountpoint: each for each in listings}, list(dict.fromkeys(rover or []))
    if unknown := [name for name in rover if name not in by_name]:
        raise InputError(f"--rover: {plain(explain_missing(unknown[0], list(by_name)))}")
    count = stations or (_REGIONAL_STATIONS if region else _GLOBAL_STATIONS)
    proposal = propose([e for e in listings if e.mountpoint not in rover], count, systems, region)
    _show(proposal, len(listings))

    seen = "".join(s for s in systems if any(s in each.systems for each in proposal.stations))
    if set(expected_systems(systems)) - set(seen):
        typer.echo(f"The stations list only the systems {seen}, so `systems` is set to that.")
    day = date.date() if date else None
    choices = Choices(
        address, password_env, seen, products or [], orbits, not orbits, day, out.parent
    )
    text = write_config(choices, proposal.stations, [by_name[name] for name in rover])
    write_whole(out, text.splitlines())
    typer.echo(f"Wrote {out}. Next:")
    if address.user and password_env not in os.environ:
        typer.echo(f"  export {password_env}=YOUR_PASSWORD")
    for command in ("check", "serve"):
        typer.echo(f"  narrowlane {command} {shlex.quote(str(out))}")


def _centre_deg(text: str) -> tuple[float, float]:
    try:
        latitude_deg, longitude_deg = map(float, text.split(","))
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360:
            return latitude_deg, longitude_deg
    except ValueError:
        pass
    raise InputError("--near: give latitude and longitude in degrees, like 50.8,4.4")


def _address(
    url: str, user: str | None, password_env: str, ca_file: Path | None
) -> "StreamAddress":
    from dataclasses import replace

    from narrowlane.transport.addresses import StreamAddress

    if not re.fullmatch(r"[A-Za-z_]\w*", password_env, re.ASCII):
        raise InputError("--password-env: give the name of a variable, not the password")
    url = url if "://" in url else f"ntrip://{url}"
    address = StreamAddress.parse(f"{url.rstrip('/')}/sourcetable", user, None, ca_file)
    if address.password:
        raise InputError(f"leave the password out of the address, and put it in {password_env}")
    if address.scheme == "tcp":
        raise InputError("a tcp:// stream has no sourcetable; give an NTRIP caster")
    return replace(address, password=os.environ.get(password_env, "") if address.user else "")


def _show(proposal: "Proposal", listed: int) -> None:
    from narrowlane.live.setup.config_template import describe
    from narrowlane.live.setup.station_selection import FEWEST_STATIONS

    rest = ", ".join(f"{count} {why}" for why, count in proposal.rejected.most_common())
    if not proposal.stations:
        raise InputError(
            f"none of the caster's {listed} streams is suitable: {rest or 'none is left'}"
        )
    for each in proposal.stations:
        typer.echo(f"{each.mountpoint:12} {describe(each)}")
    typer.echo(f"Chose {len(proposal.stations)} of {listed} streams.")
    if rest:
        typer.echo(f"Not chosen: {rest}.")
    if len(proposal.stations) < FEWEST_STATIONS:
        typer.echo(f"With under {FEWEST_STATIONS} stations, rovers may not fix. Add more.")
