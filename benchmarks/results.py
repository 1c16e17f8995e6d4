"""Measures the figures of docs/results.md and the README on the present code, and writes them in.

    NARROWLANE_DATA=... make results [ARGS="NAME_PATTERN..."]

Finished steps are kept in the work folder for the source that made them, so a run resumes where it
stopped, and parts share their networks and rovers. JOBS limits the rovers that run at a time.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatch
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from figures import comparisons, headline, orbits, rover_parts, script_parts
from figures.pages import sources_in, write_part
from figures.store import TOP, WORK, MeasurementError, Store, product_source

Part = Callable[[Store], str]

PAGES = TOP / "README.md", TOP / "docs" / "results.md"
PARTS: dict[str, Part] = {
    part.__name__.replace("_", "-"): part
    for part in (
        rover_parts.near,
        rover_parts.virtual_bases,
        script_parts.frames,
        script_parts.velocity,
        comparisons.models,
        comparisons.outside_streams,
        headline.plot,
        headline.headline,
        rover_parts.rovers,
        rover_parts.integrity,
        comparisons.corrections,
        orbits.orbits,
        script_parts.outages,
        rover_parts.glonass,
        rover_parts.methods,
        rover_parts.options,
        script_parts.station_faults,
        script_parts.spacing,
        script_parts.week,
        script_parts.simulated_days,
        script_parts.checkpoint,
        script_parts.sizes,
        comparisons.live_streams,
        script_parts.live_day,
        script_parts.virtual_load,
        script_parts.speed,
    )
}
"""The cheap parts come first, and those that need an idle machine last."""


def regenerate(parts: Mapping[str, Part], pages: Sequence[Path], store: Store) -> list[str]:
    """Write each part as soon as it is measured. Name those that failed, and stay as they are."""
    page_of, failed = {name: page for page in pages for name in sources_in(page)}, []
    for name, part in parts.items():
        print(name, file=sys.stderr, flush=True)
        try:
            if name not in page_of:
                raise MeasurementError(f"no page has <!-- results: {name} --> and <!-- end -->")
            write_part(page_of[name], name, store.source, part(store))
        except Exception as error:  # One part's fault must not end a run of hours.
            cause = error if isinstance(error, MeasurementError) else traceback.format_exc()
            print(f"error: {name}: {cause}", file=sys.stderr, flush=True)
            failed.append(name)
    return failed


def states(pages: Sequence[Path], present: str) -> dict[str, str]:
    words = {present: "measured on the present source", None: "written by hand"}
    sources = {name: source for page in pages for name, source in sources_in(page).items()}
    return {name: words.get(each, "measured on another source") for name, each in sources.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", default=["*"], help=", ".join(PARTS))
    parser.add_argument("--work", type=Path, default=WORK, help="by default .results")
    parser.add_argument("--list", action="store_true", help="only tell which parts are current")
    given = parser.parse_args()
    if unknown := [p for p in given.patterns if not any(fnmatch(name, p) for name in PARTS)]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    chosen = {k: v for k, v in PARTS.items() if any(fnmatch(k, each) for each in given.patterns)}
    if given.list:
        found = states(PAGES, product_source())
        print(*(f"{name:16} {found.get(name, 'on no page')}" for name in chosen), sep="\n")
        return
    data = os.environ.get("NARROWLANE_DATA")
    if not (data and Path(data, "tables").is_dir()):
        parser.error("set NARROWLANE_DATA to the folder of real data, as CONTRIBUTING.md describes")
    try:
        failed = regenerate(chosen, PAGES, Store(given.work, Path(data)))
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command resumes.")
    if failed:
        sys.exit(f"error: these parts failed, and stay as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
