"""The README's figures and its plot, beside RTKLIB's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from figures import rtklib
from figures.pages import paragraph, table
from figures.rover_parts import FIRST_FIX, RMS, first_fix, fixing, is_float, rms
from figures.scores import ProtectedRun, runs_of, scores_of
from figures.store import TOP, Store
from narrowlane.assess.definitions import size_m
from narrowlane.assess.plotting import STYLE, line_style, panels

PLOT = TOP / "docs" / "convergence.png"


class Line(NamedTuple):
    label: str
    solve: Callable[[Store, str], list[ProtectedRun]]
    set: str


def _far(rovers: str) -> tuple[Line, ...]:
    return (
        Line("Narrowlane", runs_of, rovers),
        Line("RTKLIB's float PPP, GPS alone", rtklib.ppp_runs, rovers),
        Line("Narrowlane, GPS alone", runs_of, f"{rovers}-G"),
    )


_OWN = Line("Narrowlane, from 24 other stations, on **emulated** orbits", runs_of, "global-all")
_NEAR = (
    Line("Narrowlane, on 7 stations", runs_of, "paris"),
    Line("RTKLIB's RTK, on the nearest sound one", rtklib.rtk_runs, "paris"),
)
_ROWS = {
    "32 IGS stations, on own corrections": (_OWN,),
    "The same, on Wuhan University's products": _far("wuhan-all"),
    "4 stations in Paris, GPS alone": _NEAR,
}
_PANELS = {
    "Every fourth IGS station, on Wuhan's products": _far("wuhan-fourth"),
    "4 stations in Paris, GPS alone": _NEAR,
}


def headline(store: Store) -> str:
    rows = []
    for title, lines in _ROWS.items():
        for line in lines:
            found = scores_of(line.solve(store, line.set))
            times = "" if is_float(found) else first_fix(found), f"{found['convergence_min']:.1f}"
            rovers = title if line is lines[0] else ""
            rows.append((rovers, line.label, *times, *fixing(found), rms(found)))
    scores = FIRST_FIX, "Within 10 cm, min", "Fixed, %", "Wrong fixes, %", RMS
    return table(("Rovers", "Solution", *scores), rows)


def plot(store: Store) -> str:
    with mpl.rc_context(STYLE):
        figure, (row,) = panels(1, len(_PANELS), 2.2, sharey=True)
        for axes, (title, lines) in zip(row, _PANELS.items(), strict=True):
            for index, line in enumerate(lines):
                _draw(axes, line.solve(store, line.set), line.label, index)
            axes.set(title=title, xlabel="Time since start (min)", yscale="log", ylim=(0.5, 300))
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.legend(loc="upper right")
        row[0].set_ylabel("Horizontal error (cm)")
        figure.savefig(PLOT, dpi=130)
    caption = paragraph(
        """A line is the median of real kinematic runs, and its band reaches to the 90th percentile.
        RTKLIB 2.4.3 needs broadcast ephemerides even for PPP, and the day has only GPS's."""
    )
    return f"![Horizontal error against time since start](docs/{PLOT.name})\n\n{caption}"


def _draw(axes: Axes, runs: Sequence[ProtectedRun], label: str, index: int) -> None:
    """An epoch without a position counts as the worst."""
    errors_cm = 100 * np.array([size_m(run.error_m, "horizontal") for run in runs])
    median_cm, most_cm = np.percentile(np.nan_to_num(errors_cm, nan=1e6), [50, 90], axis=0)
    minutes, style = runs[0].minutes, line_style(index)
    axes.plot(minutes, median_cm, label=label, **style)
    axes.fill_between(minutes, median_cm, most_cm, color=style["color"], alpha=0.15, linewidth=0)
