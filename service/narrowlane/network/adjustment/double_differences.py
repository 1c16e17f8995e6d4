"""Fix the double differences of a network's ionosphere-free ambiguities.

The arcs are the edges of a graph of receivers and satellites. A spanning tree of it takes up all
phase biases, and every other arc closes a loop, whose sum of narrow-lane ambiguities is an integer
once the wide lanes are known. The loops are rounded one by one, each given those before it.
"""

from dataclasses import replace

import numpy as np

from narrowlane.estimation.kalman import inverse_root
from narrowlane.estimation.states import Estimate
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import FREQUENCY_HZ
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.network.arcs import Arcs
from narrowlane.network.clocks.datum import spanning_arcs

_LOOP_CYCLES = 0.03
"""The antennas' and receivers' errors keep a loop this far from its integer."""
_LARGEST_SIGMA_CYCLES, _LARGEST_FRACTION_CYCLES = 0.15, 0.25
"""A wrong integer is held, and bends its satellite's orbit until later loops agree with it. At a
sigma of 0.2 that happened on real data."""


def narrow_lane_terms(satellites: Ints) -> tuple[Floats, Floats]:
    """Give w and k in: ionosphere-free ambiguity = w (first band's + k wide lane's)."""
    first_hz, second_hz = FREQUENCY_HZ[system_index(satellites), :2].T
    return LIGHT_SPEED_M_S / (first_hz + second_hz), second_hz / (first_hz - second_hz)


def fix_loops(
    estimate: Estimate, states: Ints, arcs: Arcs, wide_lanes: Floats, fixed: Bools
) -> tuple[Estimate, Bools]:
    """Condition the estimate on the loops that can be rounded, and mark the arcs now fixed.

    All arrays have the rows of `arcs`, whose wide lanes must be known.
    """
    loops = _loops(arcs, fixed * np.pi + arcs.elevation_rad)
    loops = loops[np.abs(loops) @ ~fixed > 0]
    wavelength_m, coupling = narrow_lane_terms(arcs.satellites)
    design = loops / wavelength_m
    floats = design @ estimate.values[states] - loops @ (coupling * wide_lanes)
    covariance = design @ estimate.covariance[np.ix_(states, states)] @ design.T
    covariance += _LOOP_CYCLES**2 * np.eye(len(loops))
    integers = _bootstrap(floats, covariance)
    if not (chosen := np.isfinite(integers)).any():
        return estimate, fixed
    whitening = inverse_root(covariance[np.ix_(chosen, chosen)])
    gain = whitening @ design[chosen] @ estimate.covariance[states]
    values = estimate.values + whitening @ (integers - floats)[chosen] @ gain
    conditioned = replace(estimate, values=values, covariance=estimate.covariance - gain.T @ gain)
    return conditioned, fixed | loops[chosen].any(axis=0)


def _loops(arcs: Arcs, priority: Floats) -> Floats:
    """Give the signs of the arcs in one loop for each arc outside the tree."""
    count = arcs.satellites.size
    tree = spanning_arcs(arcs.receivers, arcs.satellites, np.zeros(count, np.bool_), priority)
    ends = np.stack([SATELLITE_LIMIT + arcs.receivers, arcs.satellites])
    nodes, columns = np.unique(ends, return_inverse=True)
    incidence = np.zeros((count, nodes.size))
    incidence[np.arange(count), columns.reshape(ends.shape)] = [[1.0], [-1.0]]
    loops, branches = np.eye(count)[~tree], incidence[tree]
    paths = np.linalg.solve(branches @ branches.T, branches @ incidence[~tree].T)
    loops[:, tree] = -np.rint(paths.T)
    return loops


def _bootstrap(floats: Floats, covariance: Floats) -> Floats:
    """Round the most precise value again and again. One that is not rounded gives NaN."""
    integers, is_open = np.full(floats.size, np.nan), np.ones(floats.size, np.bool_)
    for _ in range(floats.size):
        best = np.where(is_open, covariance.diagonal(), np.inf).argmin()
        is_open[best], fraction = False, floats[best] - np.rint(floats[best])
        if covariance[best, best] > _LARGEST_SIGMA_CYCLES**2:
            break
        if abs(fraction) <= _LARGEST_FRACTION_CYCLES:
            integers[best], gain = np.rint(floats[best]), covariance[best] / covariance[best, best]
            floats, covariance = (
                floats - gain * fraction,
                covariance - np.outer(gain, covariance[best]),
            )
    return integers
