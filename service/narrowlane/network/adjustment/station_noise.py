"""Learn how noisy each station's phases are against the others', by Förstner's (1979) method."""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.estimation.keyed_array import KeyedArray
from narrowlane.estimation.statistics import group_sums
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.state_record import StateRecord

_FORGETTING = 0.985
"""At a step every 150 s, the evidence fades within three hours."""
_PRIOR_REDUNDANCY = 30.0
_LEAST_FACTOR = 0.25


@dataclass
class StationNoise:
    """This sums the squared w-tests and their redundancy numbers, by station number."""

    squares: KeyedArray = field(default_factory=KeyedArray)
    redundancy: KeyedArray = field(default_factory=KeyedArray)

    def factors(self, stations: Ints) -> Floats:
        """Give the factors of these stations' variances. The network's mean is about 1."""
        usual = (self.squares.values.sum() + 1) / (self.redundancy.values.sum() + 1)
        squares = self.squares.values_of(stations, 0.0) / usual + _PRIOR_REDUNDANCY
        redundancy = self.redundancy.values_of(stations, 0.0) + _PRIOR_REDUNDANCY
        factors: Floats = np.maximum(squares / redundancy, _LEAST_FACTOR)
        return factors

    def learn(self, stations: Ints, tests: Floats, redundancy: Floats) -> None:
        """Take the tests of phases that were weighted by the present factors."""
        numbers, groups = np.unique(stations, return_inverse=True)
        squares = tests**2 * redundancy * self.factors(stations)
        self.squares, self.redundancy = (
            KeyedArray(
                numbers,
                _FORGETTING * old.values_of(numbers, 0.0) + group_sums(new, groups, numbers.size),
            )
            for old, new in ((self.squares, squares), (self.redundancy, redundancy))
        )

    def save(self) -> StateRecord:
        """Give the state record of the sums."""
        return StateRecord(
            "station noise", squares=self.squares.save(), redundancy=self.redundancy.save()
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("station noise")
        self.squares = KeyedArray.from_record(record["squares"])
        self.redundancy = KeyedArray.from_record(record["redundancy"])
