"""Least squares on one epoch, for a position and a clock for each system, inside kernels.

The design and the misfits are weighted, and their rows for ranges that are not kept are zero.
The design's first three columns are the position's.
"""

import math

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats
from narrowlane.gnss.kernels import kernel_part


@kernel_part
def least_squares(design: Floats, misfits: Floats, kept: Bools) -> tuple[Floats, Floats, int]:
    """Give the covariance, the solution and the redundancy. An unobserved clock stays at zero."""
    unknowns = design.shape[1]
    normal, step, redundancy = np.zeros((unknowns, unknowns)), np.zeros(unknowns), -unknowns
    for row in range(kept.size):
        redundancy += int(kept[row])
        for first, second in np.ndindex(normal.shape):
            normal[first, second] += design[row, first] * design[row, second]
    for clock in range(3, unknowns):
        if normal[clock, clock] == 0:
            normal[clock, clock], redundancy = 1.0, redundancy + 1
    _invert(normal)
    for row, first, second in np.ndindex(kept.size, unknowns, unknowns):
        step[first] += normal[first, second] * design[row, second] * misfits[row]
    return normal, step, redundancy


@kernel_part
def _invert(matrix: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    for pivot in range(len(matrix)):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                share, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= share * matrix[pivot, column]


@kernel_part
def worst_test(
    design: Floats, misfits: Floats, covariance: Floats, step: Floats
) -> tuple[int, float]:
    """Give the range with the largest w-test, and that test."""
    worst, largest = 0, 0.0
    for row in range(len(design)):
        residual, redundancy = misfits[row], 1.0
        for first in range(step.size):
            residual -= design[row, first] * step[first]
            for second in range(step.size):
                redundancy -= design[row, first] * covariance[first, second] * design[row, second]
        test = abs(residual) / math.sqrt(max(redundancy, 1e-3))
        if test > largest:
            worst, largest = row, test
    return worst, largest
