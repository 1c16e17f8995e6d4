"""This module defines the `narrowlane ppp` command."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from narrowlane.cli.options import (
    FrameOption,
    GeoidOption,
    OrbitFrameOption,
    ProductsOption,
    SystemsOption,
    VerboseOption,
)
from narrowlane.cli.warning_summary import summarised_warnings
from narrowlane.gnss.choices import (
    Atmosphere,
    CodeBias,
    Fixing,
    Isb,
    Mode,
    Model,
    QuSolution,
    Treatment,
)
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.systems import FAMILIES, PROCESSED_SYSTEMS, ROVER_SYSTEMS

log = logging.getLogger(__name__)

_WEIGHT_KEYS = ", ".join(dict.fromkeys([*PROCESSED_SYSTEMS, *(each.key for each in FAMILIES)]))


def _method(help_text: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Methods", case_sensitive=False)


def ppp(
    observations: Annotated[
        list[Path],
        typer.Argument(metavar="OBS...", help="One receiver's RINEX, RTCM 3, UBX or SBF files."),
    ],
    products: ProductsOption,
    out: Annotated[Path, typer.Option(help="The positions: a .csv, .pos, .geojson or .nmea file.")],
    mode: Annotated[Mode, typer.Option(help="Whether the antenna stands still.")] = Mode.KINEMATIC,
    systems: SystemsOption = ROVER_SYSTEMS,
    start: Annotated[
        str | None, typer.Option(help="First epoch, in GPS time: 2020-01-01T02:00:00.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="Stop before this time.")] = None,
    restart_every: Annotated[str | None, typer.Option(help="Start afresh this often: 2h.")] = None,
    details: Annotated[
        Path | None,
        typer.Option(help="A folder for each epoch's states, residuals and model terms."),
    ] = None,
    antenna: Annotated[
        str | None, typer.Option(help="Its IGS name, in place of what the files say.")
    ] = None,
    eccentricity: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="E N U", help="From the marker to the antenna, in metres."),
    ] = None,
    verbose: VerboseOption = False,
    frame: FrameOption = None,
    geoid: GeoidOption = None,
    orbit_frame: OrbitFrameOption = None,
    model: Annotated[
        Model, _method("All but uncombined are ionosphere-free, and stay float.")
    ] = Model.UNCOMBINED,
    bands: Annotated[str, _method("Only these bands of their systems: E1,E5a,E6.")] = "",
    frequencies: Annotated[
        int | None, _method("At most so many per satellite, the best first.")
    ] = None,
    fixing: Annotated[
        Fixing, _method("All lanes at once, lane by lane, or not at all.")
    ] = Fixing.JOINT,
    solution: Annotated[
        QuSolution | None, _method("One of the solutions of Qu et al. (2021).")
    ] = None,
    isb: Annotated[Isb, _method("How inter-system biases change.")] = Isb.WALK,
    ifcb: Annotated[
        Treatment | None, _method("The satellites' IFCB; by default the product's.")
    ] = None,
    code_bias: Annotated[
        CodeBias | None, _method("The further bands' code biases; by default the product's.")
    ] = None,
    weights: Annotated[str, _method(f"By {_WEIGHT_KEYS}, MEO, IGSO or GEO: C=0.5,GEO=0.01.")] = "",
    mask: Annotated[float, _method("The elevation mask for filtering, in degrees.")] = 7.0,
    fix_mask: Annotated[float, _method("The elevation mask for fixing, in degrees.")] = 7.0,
    gps_calibrations: Annotated[
        bool,
        _method("Use the receiver antenna's L1 and L2 values for all bands.", "--gps-calibrations"),
    ] = False,
    atmosphere: Annotated[
        Atmosphere, _method("Use the network's regional atmosphere, if the products have one.")
    ] = Atmosphere.REGIONAL,
) -> None:
    """Position one receiver from files, fixing ambiguities where the products allow it."""
    from narrowlane.geodesy.output_frame import OutputFrame
    from narrowlane.gnss.time import from_iso, parse_duration
    from narrowlane.replay.rover import GivenAntenna, Window, run_rover
    from narrowlane.rover.options import RoverOptions

    if out.resolve() in {path.resolve() for path in [*observations, *products]}:
        raise InputError(f"{out} is an input; choose another name for --out")
    options = RoverOptions(
        model=model,
        bands=tuple(_words(bands)),
        frequencies=frequencies,
        fixing=fixing,
        solution=solution,
        isb=isb,
        ifcb=ifcb,
        code_bias=code_bias,
        weights=dict(map(_weight, _words(weights))),
        mask=mask,
        fix_mask=fix_mask,
        gps_calibrations=gps_calibrations,
        atmosphere=atmosphere,
    )
    window = Window(
        from_iso(start) if start is not None else None,
        from_iso(end) if end is not None else None,
        parse_duration(restart_every) if restart_every is not None else None,
    )
    settings = options.settings(mode, systems)
    given = GivenAntenna(antenna, eccentricity) if antenna is not None or eccentricity else None
    output = OutputFrame(frame, geoid, orbit_frame, log.info)
    with summarised_warnings(verbose):
        statuses = run_rover(observations, products, settings, window, out, details, given, output)
    shares = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    typer.echo(f"{out}: {statuses.total()} positions: {shares}")


def _words(text: str) -> list[str]:
    return text.replace(",", " ").replace("/", " ").split()


def _weight(word: str) -> tuple[str, float]:
    name, _, number = word.partition("=")
    try:
        return name, float(number)
    except ValueError:
        raise InputError(f"{word!r} is not a weight; write it like C=0.5") from None
