"""This module defines the `narrowlane network` command."""

from pathlib import Path
from typing import Annotated

import typer

from narrowlane.cli.options import (
    OrbitFrameOption,
    ProductsOption,
    StationFrameOption,
    SystemsOption,
    VerboseOption,
)
from narrowlane.cli.warning_summary import summarised_warnings
from narrowlane.gnss.choices import Atmosphere, FcbMethod, IfcbMethod
from narrowlane.gnss.systems import NETWORK_SYSTEMS


def network(
    observations: Annotated[
        list[Path], typer.Argument(metavar="OBS...", help="The reference stations' RINEX files.")
    ],
    products: ProductsOption,
    out: Annotated[Path, typer.Option(help="The folder for the corrections.")],
    systems: SystemsOption = NETWORK_SYSTEMS,
    fcb: Annotated[
        FcbMethod,
        typer.Option(
            help="The FCB estimator: circular means, single differences between satellites (qu), "
            "a Kalman filter (wang), or least squares on decorrelated combinations (li)."
        ),
    ] = FcbMethod.CIRCULAR,
    fcb_mask: Annotated[
        float, typer.Option(metavar="DEG", help="Lower satellites do not enter the FCBs.")
    ] = 7.0,
    ifcb: Annotated[
        IfcbMethod,
        typer.Option(
            help="The IFCB estimator: epoch differences (qu), or piecewise linear least squares "
            "over the last half hour (li) or the whole day (li-day). Only li-day is not causal: "
            "it reads the files twice, and the live service cannot do the same."
        ),
    ] = IfcbMethod.QU,
    atmosphere: Annotated[
        Atmosphere,
        typer.Option(
            help="Estimate the regional atmosphere, with which nearby rovers fix in seconds."
        ),
    ] = Atmosphere.REGIONAL,
    verbose: VerboseOption = False,
    station_frame: StationFrameOption = None,
    orbit_frame: OrbitFrameOption = None,
    adjustment: Annotated[
        bool,
        typer.Option(
            help="Fix the ambiguities of a wide network, and correct its predicted orbits."
        ),
    ] = True,
) -> None:
    """Estimate satellite clocks, biases and the atmosphere from files, as the service would."""
    from narrowlane.cli.progress import data_time_progress
    from narrowlane.formats.products import read_products
    from narrowlane.gnss.systems import parse_systems
    from narrowlane.network.fcb import FcbSettings
    from narrowlane.network.node import NetworkSettings
    from narrowlane.reference.station import ReferenceSettings
    from narrowlane.replay.network import run_network
    from narrowlane.replay.stations import group_files, with_header_positions

    settings = ReferenceSettings(parse_systems(systems))
    methods = NetworkSettings(fcb=FcbSettings(fcb, fcb_mask), ifcb=ifcb, adjustment=adjustment)
    with summarised_warnings(verbose):
        given = read_products(products)
        given = with_header_positions(observations, given, station_frame, orbit_frame)
        files = group_files(observations, given)
        last = max((entry.last_time for entry in files if entry.last_time), default=None)
        with data_time_progress(f"{len(files)} stations", last) as advance:
            written = run_network(files, given, out, settings, methods, advance, atmosphere)
    for path in written:
        typer.echo(path)
