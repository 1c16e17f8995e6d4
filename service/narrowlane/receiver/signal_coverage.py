"""Tells the user which of a receiver's observations cannot be used, and why."""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.estimation.statistics import group_medians
from narrowlane.gnss.arrays import Bools, Ints
from narrowlane.gnss.cadence import is_due
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COLUMN, BAND_COUNT, SIGNAL_LIMIT, WAVELENGTH_M, signal_code
from narrowlane.gnss.systems import CONSTELLATIONS, PER_SYSTEM, SYSTEMS, Constellation
from narrowlane.gnss.time import FOREVER, MINUTE, SECOND, GpsTime
from narrowlane.receiver.bands import BandChoice
from narrowlane.receiver.signal_selection import USABLE_COLUMN, code_span, nominal_cycles

_INTERVAL = 150 * SECOND
_RATE_INTERVAL = 15 * MINUTE
_LARGEST_DIVERGENCE_M = 20.0
"""Between two epochs, noise and the ionosphere part most satellites' code and phase by less."""
_LARGE_CLOCK_S = 0.01
_FEW_SATELLITES = 3
"""Fewer than this may simply be rising or setting, and say nothing of how a system is tracked."""
_NEED = "PPP needs code and phase on two bands"
_IMPLAUSIBLE = "no satellite's range, even with a receiver clock that is a second off"


@dataclass
class SignalCoverage:
    """This gives notices on the systems, signals and codes of a receiver that are left out."""

    _checked: GpsTime = -FOREVER
    _standing: set[str] = field(default_factory=set)
    _sound_signals: bytes = b""
    """With these signals, all observed systems were used and there was nothing to say."""
    _earlier: Epoch | None = None
    """This epoch waits for the next, to compare the changes of code and phase."""

    def note(self, epoch: Epoch, used: Ints, bands: BandChoice, notices: Notices) -> None:
        """Check the codes of every epoch, and the signals of one in every few minutes.

        `used` lists the satellites that have two bands.
        """
        receiver = epoch.site.name or "The receiver"
        nearest_m, farthest_m, clock_m = code_span(epoch.code_m)
        if abs(clock_m) > _LARGE_CLOCK_S * LIGHT_SPEED_M_S:
            notices.add(
                f"{receiver}: its clock is over {_LARGE_CLOCK_S * 1000:.0f} ms off GPS time, and "
                "so are the times of its positions"
            )
        refused = (epoch.code_m <= nearest_m) | (epoch.code_m >= farthest_m)
        if np.count_nonzero(refused) and (refused & _is_wanted(epoch, bands)).any():
            notices.add(f"{receiver}: codes are left out that are {_IMPLAUSIBLE}")
        if self._earlier:
            for signal in _diverging_signals(self._earlier, epoch, bands):
                notices.add(
                    f"{receiver}: the phases of {signal} do not follow its codes, and are of no "
                    "use; check that they are in cycles, their band, and any SYS / SCALE FACTOR"
                )
        self._earlier = epoch if is_due(epoch.time, self._checked, _RATE_INTERVAL) else None
        due, self._checked = is_due(epoch.time, self._checked, _INTERVAL), epoch.time
        if not due:
            return
        systems, present = system_index(epoch.satellites), np.zeros(USABLE_COLUMN.shape, np.bool_)
        present[systems, epoch.signals] = True
        unused = (present.sum(axis=1) > 0) & (bands.allowed.sum(axis=1) > 0)
        unused[system_index(used)] = False
        if unused.any() or present.tobytes() != self._sound_signals:
            found = {
                f"{receiver}: {message}"
                for letter in bands.systems
                for message in _SystemSignals(epoch, bands, CONSTELLATIONS[letter]).notices()
            }
            for message in sorted(found | self._standing):
                notices.state(message, message in found)
            self._standing, self._sound_signals = found, b"" if found else present.tobytes()


def lack_of_signals(epoch: Epoch, bands: BandChoice) -> str:
    """Say why no satellite of an epoch has code and phase on two bands, or else nothing."""
    systems = [_SystemSignals(epoch, bands, CONSTELLATIONS[letter]) for letter in bands.systems]
    if not (observed := [each for each in systems if each.satellite_count]):
        return f"no satellite of {' or '.join(each.system.name for each in systems)} is observed"
    lacks = [each.lack() for each in observed]
    if not all(lacks):
        return ""
    if len(set(lacks)) == 1 < len(lacks):
        return f"{_NEED}, but the receiver has {lacks[0]}"
    return f"{_NEED}, but " + ", and ".join(
        f"{each.system.name} has {lack}" for each, lack in zip(observed, lacks, strict=True)
    )


def _diverging_signals(earlier: Epoch, epoch: Epoch, bands: BandChoice) -> list[str]:
    """Name the signals whose phase changes otherwise than its code, at most satellites."""
    keys = [each.satellites * SIGNAL_LIMIT + each.signals for each in (earlier, epoch)]
    _, before, rows = np.intersect1d(keys[0], keys[1], return_indices=True)
    kept = (_is_wanted(epoch, bands) & ~epoch.lost_lock)[rows]
    before, rows = before[kept], rows[kept]
    systems, signals = system_index(epoch.satellites[rows]), epoch.signals[rows]
    cycles = nominal_cycles(epoch)[rows] - nominal_cycles(earlier)[before]
    apart_m = cycles * WAVELENGTH_M[systems, USABLE_COLUMN[systems, signals]]
    apart_m -= epoch.code_m[rows] - earlier.code_m[before]
    names, groups = np.unique(systems * SIGNAL_LIMIT + signals, return_inverse=True)
    apart_m -= group_medians(apart_m, groups, names.size)[groups]
    diverging = group_medians(np.abs(apart_m), groups, names.size) > _LARGEST_DIVERGENCE_M
    diverging &= np.bincount(groups, np.isfinite(apart_m), names.size) > _FEW_SATELLITES
    return [
        f"{CONSTELLATIONS[SYSTEMS[name // SIGNAL_LIMIT]].name} {signal_code(name % SIGNAL_LIMIT)}"
        for name in names[diverging].tolist()
    ]


def _is_wanted(epoch: Epoch, bands: BandChoice) -> Bools:
    """Tell which rows are of a chosen system and band."""
    systems = system_index(epoch.satellites)
    columns = USABLE_COLUMN[systems, epoch.signals]
    wanted: Bools = (columns >= 0) & bands.allowed[systems, columns]
    return wanted


class _SystemSignals:
    """This describes what one epoch holds of one system."""

    def __init__(self, epoch: Epoch, bands: BandChoice, system: Constellation) -> None:
        own = system_index(epoch.satellites) == SYSTEMS.index(system.letter)
        self.system, self._signals = system, epoch.signals[own]
        self._numbers, self._wanted = (
            epoch.satellites[own] % PER_SYSTEM,
            _is_wanted(epoch, bands)[own],
        )
        self._columns = USABLE_COLUMN[system.index, self._signals]
        nearest_m, farthest_m, _ = code_span(epoch.code_m)
        self._has_code = ~np.isnan(code_m := epoch.code_m[own])
        self._has_range = (code_m > nearest_m) & (code_m < farthest_m)
        self._has_phase = ~np.isnan(epoch.phase_cycles[own])
        self.satellite_count = len(set(self._numbers.tolist()))

    def notices(self) -> list[str]:
        """Say whether the system is left out, and which unlisted signals matter."""
        if self.satellite_count < _FEW_SATELLITES:
            return []
        name, known = self.system.name, BAND_COLUMN[self.system.index, self._signals] >= 0
        if lack := self.lack():
            return [f"{name} is left out while it has {lack}; {_NEED}"]
        served = self._complete(known).sum(axis=0) > 0
        digits = {band.digit: column for column, band in enumerate(self.system.bands)}
        found = []
        for signal in sorted(set(self._signals[~known].tolist())):
            column = digits.get(int((code := signal_code(signal))[0]))
            if column is None or served[column]:
                continue
            band = self.system.bands[column].name
            if USABLE_COLUMN[self.system.index, signal] < 0:
                found.append(f"{name} {code} is not a usable tracking of {band}, and is left out")
            elif self._wanted[self._signals == signal].any():
                found.append(f"{name} {code} is not a known tracking code, and is taken as {band}")
        return found

    def lack(self) -> str:
        """Say what keeps every satellite from having code and phase on two bands, if anything."""
        complete = self._complete(self._wanted)
        if complete.sum(axis=1).max() >= 2:
            return ""
        if not self._has_phase.any():
            return "no carrier phases"
        if not self._has_range.any():
            return f"codes that are {_IMPLAUSIBLE}" if self._has_code.any() else "no codes"
        if self._complete(self._columns >= 0).sum(axis=1).max() >= 2:
            return "fewer than two of the chosen bands"
        names = [self.system.bands[column].name for column in np.flatnonzero(complete.any(axis=0))]
        lack = f"a single frequency ({' or '.join(names)})" if names else "no usable band"
        if unknown := sorted(set(map(signal_code, self._signals[self._columns < 0].tolist()))):
            lack += f", since {' and '.join(unknown)} cannot be used"
        return lack

    def _complete(self, rows: Bools) -> Bools:
        """Tell, by satellite number and band, where these rows give both a code and a phase."""
        found = np.zeros((2, PER_SYSTEM, BAND_COUNT), np.bool_)
        for table, given in zip(found, (self._has_range, self._has_phase), strict=True):
            table[self._numbers[rows & given], self._columns[rows & given]] = True
        complete: Bools = found[0] & found[1]
        return complete
