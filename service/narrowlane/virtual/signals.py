"""The signals of a virtual base. Its arrays have a row per satellite and a column per signal.

Each band has its commonest tracking. GPS L2 has both P(Y) and L2C, since low-cost receivers pair
only with the latter. Columns are in the order of RTCM's signal numbers.
"""

import numpy as np

from narrowlane.formats.rtcm.tables import NUMBER_OF_SIGNAL
from narrowlane.gnss.arrays import Ints
from narrowlane.gnss.signals import (
    BAND_COLUMN,
    IONOSPHERE_FACTOR,
    TRACKING_RANK,
    WAVELENGTH_M,
    signal_id,
)
from narrowlane.gnss.systems import CONSTELLATIONS, FAMILIES

COLUMNS = 5
_C1 = signal_id("1C")
"""This fills the columns of a family that is not sent."""

_SYSTEM: Ints = np.array([[CONSTELLATIONS[each.key[0]].index] for each in FAMILIES])
_LISTED = [[signal_id(code) for code in each.virtual_base_signals.split()] for each in FAMILIES]

IS_SENT = np.arange(COLUMNS) < np.array([[len(each)] for each in _LISTED])
"""This table and the following are by family and column. Spare columns repeat the first."""
SIGNAL: Ints = np.array([(each + [(each or [_C1])[0]] * COLUMNS)[:COLUMNS] for each in _LISTED])
SIGNAL_NUMBER: Ints = NUMBER_OF_SIGNAL[_SYSTEM, SIGNAL]
BAND: Ints = BAND_COLUMN[_SYSTEM, SIGNAL]
TRACKING: Ints = TRACKING_RANK[_SYSTEM, SIGNAL]
SIGNAL_WAVELENGTH_M = WAVELENGTH_M[_SYSTEM, BAND]
SIGNAL_IONOSPHERE_FACTOR = IONOSPHERE_FACTOR[_SYSTEM, BAND]
