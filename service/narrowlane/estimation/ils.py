"""Integer least squares by the LAMBDA method (Teunissen 1995; Chang, Yang and Zhou 2005).

This module searches. Whether to accept the result is decided elsewhere.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.kernels import kernel

_SEARCH_STEPS = 200_000
"""A search that takes longer has floats that fit no integers, and is given up."""
_MOST_CANDIDATES = 400


@dataclass(frozen=True)
class Decorrelated:
    """These are the ambiguities z = transform @ a with covariance L D L', the most precise first.

    Each variance is conditional on the ambiguities before it, so any leading subset can be searched
    by itself.
    """

    transform: Floats
    floats: Floats
    lower: Floats
    variances: Floats

    def success_rates(self) -> Floats:
        """Give the success rate of bootstrapping the first 1, 2, ... ambiguities.

        It is a lower bound for the success rate of the search.
        """
        return np.cumprod(
            list(map(math.erf, (1 / np.sqrt(8 * self.variances)).tolist())), dtype=np.float64
        )

    def whitening(self, count: int) -> Floats:
        """Give the matrix that makes the first `count` ambiguities' errors white."""
        inverse = lapack.dtrtri(self.lower[:count, :count], lower=1, unitdiag=1)[0]
        return np.asarray(inverse / np.sqrt(self.variances[:count, None]), np.float64)


@dataclass(frozen=True)
class Candidates:
    """These are the best integers, and the squared distances of the best and the second best."""

    integers: Floats
    best: float
    second: float

    @property
    def ratio(self) -> float:
        """The ratio test compares this quotient of the two distances with a threshold."""
        return self.second / max(self.best, 1e-3)


def decorrelate(floats: Floats, covariance: Floats) -> Decorrelated:
    """Apply the Z-transformation of LAMBDA to float ambiguities and their covariance."""
    lower, variances, transform = _factorise(covariance.copy())
    _reduce(lower, variances, transform)
    return Decorrelated(transform, transform @ floats, lower, variances)


def search(problem: Decorrelated, count: int) -> Candidates | None:
    """Find the two integer vectors nearest to the first `count` ambiguities, or give up."""
    given = problem.floats[:count], problem.lower, problem.variances
    integers, distances, finished = _search(*given, np.inf, 2, _SEARCH_STEPS)
    if not finished or distances.size < 2:
        return None
    best = distances.argmin()
    return Candidates(integers[best], float(distances[best]), float(distances[1 - best]))


def candidates_within(
    problem: Decorrelated, count: int, distance: float
) -> tuple[Floats, Floats] | None:
    """List all integer vectors within a squared distance, and theirs, unless they are too many."""
    given = problem.floats[:count], problem.lower, problem.variances
    integers, distances, finished = _search(*given, distance, _MOST_CANDIDATES, _SEARCH_STEPS)
    return (integers, distances) if finished else None


@kernel
def _factorise(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Factorise into L D L' with pivoting, always taking the smallest remaining variance next."""
    size = len(matrix)
    columns, variances = np.zeros((size, size)), np.zeros(size)
    order, taken = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    for step in range(size):
        pivot = -1
        for row in range(size):
            if not taken[row] and (pivot < 0 or matrix[row, row] < matrix[pivot, pivot]):
                pivot = row
        order[step], variances[step] = pivot, matrix[pivot, pivot]
        taken[pivot], columns[pivot, step] = True, 1.0
        for row in range(size):
            if not taken[row]:
                share = columns[row, step] = matrix[row, pivot] / variances[step]
                for column in range(size):
                    matrix[row, column] -= share * matrix[pivot, column]
    lower, permutation = np.zeros((size, size)), np.zeros((size, size))
    for step in range(size):
        permutation[step, order[step]] = 1.0
        for column in range(step + 1):
            lower[step, column] = columns[order[step], column]
    return lower, variances, permutation


@kernel
def _reduce(lower: Floats, variances: Floats, transform: Floats) -> None:
    """Apply integer Gauss transformations and swaps in place, until no swap gains precision."""
    size, row = len(variances), 1
    while row < size:
        for column in range(row - 1, -1, -1):
            multiple = np.rint(lower[row, column])
            if multiple != 0.0:
                for k in range(column + 1):
                    lower[row, k] -= multiple * lower[column, k]
                for k in range(size):
                    transform[row, k] -= multiple * transform[column, k]
        above, link = row - 1, lower[row, row - 1]
        swapped = variances[row] + link**2 * variances[above]
        if not swapped < 0.999 * variances[above]:
            row += 1
            continue
        kept, new_link = variances[row] / swapped, link * variances[above] / swapped
        variances[above], variances[row] = swapped, kept * variances[above]
        lower[row, above] = new_link
        for k in range(above):
            lower[above, k], lower[row, k] = lower[row, k], lower[above, k]
        for k in range(row + 1, size):
            first, second = lower[k, above], lower[k, row]
            lower[k, above], lower[k, row] = new_link * first + kept * second, first - link * second
        for k in range(size):
            transform[above, k], transform[row, k] = transform[row, k], transform[above, k]
        row = max(above, 1)


@kernel
def _search(
    floats: Floats, lower: Floats, variances: Floats, radius: float, most: int, steps: int
) -> tuple[Floats, Floats, bool]:
    """Search depth first, alternating around each conditional float.

    An infinite ellipsoid shrinks to the `most` best vectors. A finite one that holds more fails.
    """
    size, shrinks = len(floats), radius == np.inf
    trial, stride = np.zeros(size), np.zeros(size)
    conditional, partial = np.zeros(size), np.zeros(size + 1)
    found, distances, count = np.empty((most, size)), np.empty(most), 0
    level, descending, slot = 0, True, 0
    for _ in range(steps):
        if descending:
            conditional[level] = floats[level]
            for k in range(level):
                conditional[level] -= lower[level, k] * (conditional[k] - trial[k])
            trial[level] = np.rint(conditional[level])
            stride[level] = 1.0 if conditional[level] > trial[level] else -1.0
        else:
            trial[level] += stride[level]
            stride[level] = -stride[level] - np.sign(stride[level])
        distance = partial[level] + (conditional[level] - trial[level]) ** 2 / variances[level]
        descending = distance < radius and level < size - 1
        if descending:
            level += 1
            partial[level] = distance
        elif distance < radius:
            if slot == most:
                break
            for k in range(size):
                found[slot, k] = trial[k]
            distances[slot], count = distance, min(count + 1, most)
            slot = count
            if shrinks and count == most:
                slot = int(distances.argmax())
                radius = distances[slot]
        elif level == 0:
            return found[:count], distances[:count], True
        else:
            level -= 1
    return found[:count], distances[:count], False
