"""Blend a succession of ultra-rapid files and broadcast ephemerides into one smooth orbit.

The published orbit is a table of nodes five minutes apart, in whole millimetres as SP3 holds
them. Nodes are made half an hour ahead and never changed, so the network, live rovers and
readers of the SP3 file all interpolate the very same numbers. The network adjustment's
corrections of a predicted file go into these nodes too.

Where no file covers a system, its nodes come from the broadcast ephemerides. A satellite is then
added to the nodes as soon as its first ephemeris is heard, and has a clock only while healthy.
"""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from narrowlane.estimation.statistics import or_else
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.ephemeris import BroadcastUse
from narrowlane.gnss.products import BroadcastSpan, OrbitTable
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import CONSTELLATIONS, PROCESSED_SYSTEMS, SATELLITE_LIMIT
from narrowlane.gnss.time import FOREVER, HOUR, MINUTE, GpsTime
from narrowlane.models.satellite.orbits import interpolate, merge_orbits
from narrowlane.network.adjustment.hill import OrbitCorrections, key_of
from narrowlane.network.broadcast_orbits import LARGEST_REGIONAL_RADIUS_M, BroadcastOrbits
from narrowlane.network.orbit_excerpts import excerpt_of, is_excerpt_of, table_from, table_record

NODE_INTERVAL = 5 * MINUTE
PUBLICATION_DELAY = 3 * HOUR
"""Users have an ultra-rapid file this long after its first predicted epoch (Qu et al. 2021, section
2.3)."""

_NODES_BEHIND, _NODES_AHEAD, _NODES_AT_START = 6, 6, 10
_BLEND = 60 * MINUTE
_LARGEST_BLEND_M = 10.0
"""Files that differ by more disagree about a manoeuvre, and the satellite is left out meanwhile."""
_CLOCK_STEERING_M, _LARGEST_STEERED_OFFSET_M = 0.3, 300.0
"""A predicted clock approaches a new file's by this much per node, unless it is that far off."""
_DECAY, _DECAY_TIME = 0.55, 90 * MINUTE
"""An offset from a new ephemeris, a new correction or a returning file decays with this double pole
per node, and is below a thousandth after this time."""
_LARGEST_DECAYING_M = 50.0
"""An ephemeris that is further from the last node follows a manoeuvre, and begins a new arc."""
_LONGEST_FILE_INTERVAL = 30 * MINUTE
_CENTRAL_NODES = range(-4, 6)
"""The interpolation in the interval after a node prefers these nodes, counted from that one."""
BROADCAST_SOURCE, BROADCAST_FRAME = "broadcast ephemerides", "WGS84"
_SYSTEM_OF = system_index(np.arange(SATELLITE_LIMIT))


def nominal_availability(table: OrbitTable) -> GpsTime:
    """Give the time at which a real-time user would have had a file.

    A file without predictions counts as always available.
    """
    return -FOREVER if table.first_predicted is None else table.first_predicted + PUBLICATION_DELAY


@dataclass(frozen=True)
class _Node:
    time: GpsTime
    position_m: Floats
    clock_m: Floats
    from_files: str = ""
    """Orbit files cover these systems at this node."""


@dataclass(frozen=True)
class _FileInUse:
    table: OrbitTable
    since: GpsTime


@dataclass
class OrbitBlender:
    """The blender follows each system's newest orbit file, and changes files without a step."""

    systems: str = PROCESSED_SYSTEMS
    _offered: list[tuple[GpsTime, OrbitTable]] = field(default_factory=list)
    _observed: OrbitTable | None = None
    """This joins all files without predictions."""
    _uses: dict[str, list[_FileInUse]] = field(default_factory=dict)
    _nodes: list[_Node] = field(default_factory=list)
    _window: OrbitTable | None = None
    _excerpts: list[OrbitTable] = field(default_factory=list)
    """These came from a state record, and stand in for files that were not offered again yet."""
    _last_broadcast: dict[str, GpsTime] = field(default_factory=dict)
    """This is each system's last node that was made from ephemerides."""
    _frame: str = BROADCAST_FRAME
    _tabulated: set[int] = field(default_factory=set)
    """These satellites had a usable ephemeris when the window was made."""
    broadcast: BroadcastOrbits = field(init=False)
    """Ephemerides and satellite antennas are offered to this."""
    corrections: OrbitCorrections | None = None
    """The network adjustment puts its newest estimate here, and the next nodes approach it."""

    def __post_init__(self) -> None:
        self.broadcast = BroadcastOrbits(self.systems)

    def offer(self, table: OrbitTable, available: GpsTime | None = None) -> None:
        """Add a file that is used from `available` on, which by default is its nominal time."""
        if table.first_predicted is None:
            self._observed = merge_orbits([self._observed, table]) if self._observed else table
        else:
            self._offered.append(
                (nominal_availability(table) if available is None else available, table)
            )
        if self._window is None:
            self._nodes = []

    def step(self, now: GpsTime) -> OrbitTable | None:
        """Give the nodes around `now`, or None if there is no orbit.

        The table stays the same object until a node is added, or a satellite comes or goes.
        """
        current = now // NODE_INTERVAL * NODE_INTERVAL
        first = current - _NODES_BEHIND * NODE_INTERVAL
        if self._window is None or self._nodes[-1].time < first:
            self._nodes, self._uses, self._last_broadcast = [], {}, {}
        self.broadcast.advance(now)
        following = self._nodes[-1].time + NODE_INTERVAL if self._nodes else first
        last = current + (_NODES_AHEAD if self._nodes else _NODES_AT_START) * NODE_INTERVAL
        if following <= last:
            self._replace_excerpts(first)
            for time in range(following, last + 1, NODE_INTERVAL):
                self._nodes.append(self._make_node(time, now))
                if time >= current:
                    self._fill_from_ephemerides()
            self._nodes = [node for node in self._nodes if node.time >= first]
            self._offered = [entry for entry in self._offered if entry[1].times[-1] >= first]
            self._window = self._tabulate(current)
        elif self._usable() != self._tabulated:
            self._fill_from_ephemerides()
            self._window = self._tabulate(current)
        return self._window

    def next_change(self, now: GpsTime) -> GpsTime:
        """Give the time until which the table that `step` just gave stays as it is."""
        next_node = (now // NODE_INTERVAL + 1) * NODE_INTERVAL
        return self.broadcast.next_change(self._unfiled(), next_node)

    def newest_files(self) -> dict[str, OrbitTable]:
        """Give each system's newest file, unless its orbits still rest on ephemerides."""
        use = self._window and self._window.broadcast and self._window.broadcast[0].use
        return {
            letter: uses[-1].table
            for letter, uses in self._uses.items()
            if uses and not (use and letter in use.systems)
        }

    def sources(self) -> list[str]:
        """Name the newest files in use, and the ephemerides if the last node comes from them."""
        files = sorted({uses[-1].table.source for uses in self._uses.values() if uses})
        is_broadcast = any(letter in self._last_broadcast for letter in self._unfiled())
        return files + [BROADCAST_SOURCE] * is_broadcast

    def save(self) -> StateRecord:
        """Give the state record of the nodes, with an excerpt of each file in use.

        The excerpts last for the length of a blend. Whole files are products, and have to be
        offered again, before or after `load`.
        """
        nodes = self._nodes if self._window else []
        uses = self._uses if nodes else {}
        tables = {id(use.table): use.table for each in uses.values() for use in each}
        position_m = np.array([node.position_m for node in nodes]).reshape(-1, SATELLITE_LIMIT, 3)
        clock_m = np.array([node.clock_m for node in nodes]).reshape(-1, SATELLITE_LIMIT)
        known = np.isfinite(position_m).any(axis=(0, 2)) | np.isfinite(clock_m).any(axis=0)
        return StateRecord(
            "orbit blender",
            times=[node.time for node in nodes],
            satellites=np.flatnonzero(known),
            position_m=position_m[:, known],
            clock_m=clock_m[:, known],
            excerpts=[
                table_record(excerpt_of(table, nodes[-1].time, nodes[-1].time + _BLEND))
                for table in tables.values()
            ],
            in_use={
                letter: [(list(tables).index(id(use.table)), use.since) for use in each]
                for letter, each in uses.items()
            },
            from_files=[node.from_files for node in nodes],
            last_broadcast=dict(self._last_broadcast),
            frame=self._frame,
            centre_m=self.broadcast.centre_m,
            radius_m=self.broadcast.radius_m,
            corrections=self.corrections and self.corrections.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave. Files that were offered already stay."""
        record.expect("orbit blender")
        self._excerpts = [table_from(each) for each in record["excerpts"]]
        self._uses = {
            letter: [_FileInUse(self._excerpts[index], since) for index, since in each]
            for letter, each in record["in_use"].items()
        }
        times = record["times"]
        from_files = record.get("from_files", [self.systems] * len(times))
        self._nodes = [_empty_node(*each) for each in zip(times, from_files, strict=True)]
        self._last_broadcast = dict(record.get("last_broadcast", {}))
        self._frame = record.get("frame", BROADCAST_FRAME)
        self.broadcast.centre_m = record.get("centre_m")
        self.broadcast.radius_m = record.get("radius_m", self.broadcast.radius_m)
        if corrections := record.get("corrections"):
            self.corrections = OrbitCorrections.from_record(corrections)
        for row, node in enumerate(self._nodes):
            node.position_m[record["satellites"]] = record["position_m"][row]
            node.clock_m[record["satellites"]] = record["clock_m"][row]
        self._window = self._tabulate(self._current) if times else None

    def _replace_excerpts(self, first: GpsTime) -> None:
        """Put each file that was offered again in its excerpt's place, so that no blend starts."""
        if not self._excerpts:
            return
        tables = [table for _, table in self._offered]
        tables += [self._observed] if self._observed else []
        whole = {
            id(excerpt): table
            for excerpt in self._excerpts
            for table in tables
            if is_excerpt_of(excerpt, table)
        }
        for uses in self._uses.values():
            uses[:] = [_FileInUse(whole.get(id(use.table), use.table), use.since) for use in uses]
        self._excerpts = [
            each for each in self._excerpts if id(each) not in whole and each.times[-1] >= first
        ]

    def _make_node(self, time: GpsTime, now: GpsTime) -> _Node:
        node, from_files = _empty_node(time), ""
        for letter in self.systems:
            uses, own = self._files_in_use(letter, time, now), _of_systems(letter)
            if not uses:
                continue
            table, wanted_m = uses[-1].table, partial(self._wanted_m, letter)
            position_m = wanted_m(time)
            is_corrected = self.corrections and table.first_predicted is not None
            if is_corrected or time - self._last_broadcast.get(letter, -FOREVER) < _DECAY_TIME:
                offsets_m = [each.position_m - wanted_m(each.time) for each in self._nodes[-2:]]
                position_m = position_m + _decayed(offsets_m)
            node.position_m[own] = position_m[own]
            node.clock_m[own] = self._steered_clocks(table, time)[own]
            from_files += letter
        return _Node(time, node.position_m.round(3), node.clock_m, from_files)

    def _wanted_m(self, letter: str, time: GpsTime) -> Floats:
        """Give the corrected positions of a predicted file, and otherwise the blended ones."""
        uses, corrections = self._uses[letter], self.corrections
        blended_m, key = _blend(uses, time), corrections and corrections.files.get(letter)
        for table in (use.table for use in uses):
            if corrections and key_of(table) == key and table.first_predicted is not None:
                return blended_m + or_else(corrections.positions_m(table, time) - blended_m, 0.0)
        return blended_m

    def _unfiled(self) -> str:
        """Name the systems that may take their last node from ephemerides, for lack of a file."""
        covered = self._nodes[-1].from_files if self._nodes else ""
        if covered and self.broadcast.radius_m > LARGEST_REGIONAL_RADIUS_M:
            return ""
        return "".join(letter for letter in self.systems if letter not in covered)

    def _usable(self) -> set[int]:
        """Give the satellites whose ephemerides serve now, or will at the last node."""
        systems = self._unfiled() + self._broadcast_systems(self._current)
        return {each for each, held in self.broadcast.current.items() if held.system in systems}

    @property
    def _current(self) -> GpsTime:
        return self._nodes[0].time + _NODES_BEHIND * NODE_INTERVAL

    def _fill_from_ephemerides(self) -> None:
        """Give the satellites positions and clocks in the nodes after their system's last file."""
        systems = {each.system for each in self.broadcast.current.values()} & set(self._unfiled())
        if not systems:
            return
        self._last_broadcast |= dict.fromkeys(sorted(systems), self._nodes[-1].time)

        @cache
        def sample(time: GpsTime) -> tuple[Floats, Floats]:
            return self.broadcast.at(time, _NODES_AHEAD * NODE_INTERVAL)

        usable = np.isin(np.arange(SATELLITE_LIMIT), list(self.broadcast.current))
        for row, node in enumerate(self._nodes):
            later_files = "".join(each.from_files for each in self._nodes[row:])
            wanted = usable & _of_systems("".join(systems - set(later_files)))
            if not (wanted := wanted & np.isnan(node.position_m[:, 0])).any():
                continue
            before, (position_m, clock_m) = self._nodes[max(row - 2, 0) : row], sample(node.time)
            offset_m = _decayed([each.position_m - sample(each.time)[0] for each in before])
            if before:
                clock_m = clock_m + _steered(before[-1].clock_m - sample(before[-1].time)[1])
            node.position_m[wanted] = (position_m + offset_m).round(3)[wanted]
            node.clock_m[wanted] = clock_m[wanted]

    def _files_in_use(self, letter: str, time: GpsTime, now: GpsTime) -> list[_FileInUse]:
        """Give the files that are being blended out, and then the system's newest available one."""
        observed = [table for table in self._excerpts if table.first_predicted is None]
        observed += [self._observed] if self._observed else []
        arrived = [table for table in self._excerpts if table.first_predicted is not None]
        arrived += [table for available, table in self._offered if available <= now]
        arrived.sort(key=lambda table: (table.first_predicted, table.source))
        system = CONSTELLATIONS[letter].index
        # The change from ephemerides to a file needs their offset at the two nodes before.
        is_broadcast = self._last_broadcast.get(letter) == time - NODE_INTERVAL
        covering = [
            table
            for table in [*arrived, *observed]
            if _covers(table, time - is_broadcast * 2 * NODE_INTERVAL, time)
            and system in system_index(table.satellites)
        ]
        uses = self._uses.setdefault(letter, [])
        if uses and not covering and not _covers(uses[-1].table, time, time):
            uses.clear()
        if covering and (not uses or covering[-1] is not uses[-1].table):
            uses.append(_FileInUse(covering[-1], time - NODE_INTERVAL))
        while len(uses) > 1 and time - uses[1].since >= _BLEND:
            del uses[0]
        return uses

    def _steered_clocks(self, table: OrbitTable, time: GpsTime) -> Floats:
        """Steer the last node's clocks towards the file's, which may differ by nanoseconds."""
        clock_m = _sample(table, time).clock_m
        if not self._nodes:
            return clock_m
        last = self._nodes[-1]
        return clock_m + _steered(last.clock_m - _sample(table, last.time).clock_m)

    def _tabulate(self, current: GpsTime) -> OrbitTable | None:
        self._tabulated = self._usable()
        position_m = np.stack([node.position_m for node in self._nodes])
        clock_s = np.stack([node.clock_m for node in self._nodes]) / LIGHT_SPEED_M_S
        satellites = np.flatnonzero(np.isfinite(position_m).any(axis=(0, 2)))
        if satellites.size == 0:
            return None
        if newest := next((uses[-1].table for uses in self._uses.values() if uses), None):
            self._frame = newest.frame
        times = np.array([node.time for node in self._nodes])
        clock_s[:, self._withheld(current)] = np.nan
        use = self._broadcast_use(current, satellites)
        return OrbitTable(
            ", ".join(self.sources()),
            newest.agency if newest else "",
            self._frame,
            times,
            satellites,
            position_m[:, satellites],
            clock_s[:, satellites],
            broadcast=(BroadcastSpan(int(times[0]), int(times[-1]), use),) if use else (),
        )

    def _broadcast_systems(self, current: GpsTime) -> str:
        """Name the systems whose orbit in this interval runs to a node made from ephemerides."""
        ends = [node for node in self._nodes if current <= node.time <= current + NODE_INTERVAL]
        return "".join(
            letter
            for letter in self.systems
            if current <= self._last_broadcast.get(letter, -FOREVER)
            and any(letter not in node.from_files for node in ends)
        )

    def _withheld(self, current: GpsTime) -> Bools:
        """Mark the satellites that rest on ephemerides, and cannot be served in this interval.

        One that lacks a central node would be interpolated otherwise once it has been filled in.
        """
        central = [e for e in self._nodes if (e.time - current) // NODE_INTERVAL in _CENTRAL_NODES]
        is_whole = np.isfinite([node.position_m[:, 0] for node in central]).all(axis=0)
        is_usable = np.isin(np.arange(SATELLITE_LIMIT), list(self.broadcast.current))
        withheld: Bools = _of_systems(self._broadcast_systems(current)) & ~(is_whole & is_usable)
        return withheld

    def _broadcast_use(self, current: GpsTime, satellites: Ints) -> BroadcastUse | None:
        """Orbits count as broadcast ones until their offset from a returning file has decayed."""
        systems = "".join(
            letter
            for letter in self.systems
            if letter in self._broadcast_systems(current)
            or 0 < current - self._last_broadcast.get(letter, -FOREVER) < _DECAY_TIME
        )
        if not systems:
            return None
        own = satellites[_of_systems(systems)[satellites]]
        return BroadcastUse(systems, self.broadcast.without_antenna(own, current))


def _covers(table: OrbitTable, start: GpsTime, end: GpsTime) -> bool:
    """Tell whether a table reaches over a span without a gap, such as joined files may have."""
    first, last = table.times.searchsorted(start, side="right") - 1, table.times.searchsorted(end)
    if first < 0 or last == table.times.size:
        return False
    return bool(np.diff(table.times[first : last + 1]).max(initial=0) <= _LONGEST_FILE_INTERVAL)


def _of_systems(letters: str) -> Bools:
    """Mark the satellite ids of these systems."""
    return np.isin(_SYSTEM_OF, [CONSTELLATIONS[letter].index for letter in letters])


def _decayed(offsets_m: list[Floats]) -> Floats:
    """Continue the last two nodes' offsets from an orbit, so that they vanish without a kink.

    This is a critically damped recursion. It gives zero where the last node has no position, and
    NaN where the offset is too large.
    """
    if not offsets_m:
        return np.zeros((SATELLITE_LIMIT, 3))
    last_m = offsets_m[-1]
    next_m = or_else(2 * _DECAY * last_m - _DECAY**2 * or_else(offsets_m[0], last_m), 0.0)
    next_m[np.linalg.norm(last_m, axis=1) > _LARGEST_DECAYING_M] = np.nan
    return next_m


def _steered(offset_m: Floats) -> Floats:
    """Give what is left of the last node's clock offsets from their source, one node later."""
    offset_m = np.where(np.abs(offset_m) <= _LARGEST_STEERED_OFFSET_M, offset_m, 0.0)
    remaining_m: Floats = offset_m - offset_m.clip(-_CLOCK_STEERING_M, _CLOCK_STEERING_M)
    return remaining_m


def _blend(uses: list[_FileInUse], time: GpsTime) -> Floats:
    """Fade from each file to the next with a raised cosine."""
    position_m = _sample(uses[0].table, time).position_m
    for use in uses[1:]:
        newer_m = _sample(use.table, time).position_m
        offset_m = or_else(position_m - newer_m, 0.0)
        offset_m[np.linalg.norm(offset_m, axis=1) > _LARGEST_BLEND_M] = np.nan
        progress = min((time - use.since) / _BLEND, 1.0)
        position_m = newer_m + offset_m * (1 + np.cos(np.pi * progress)) / 2
    return position_m


def _sample(table: OrbitTable, time: GpsTime) -> _Node:
    node = _empty_node(time)
    ephemeris = interpolate(table, time)
    node.position_m[ephemeris.satellites] = ephemeris.orbit_m[:, 0]
    node.clock_m[ephemeris.satellites] = ephemeris.clock_m
    return node


def _empty_node(time: GpsTime, from_files: str = "") -> _Node:
    position_m, clock_m = np.full((SATELLITE_LIMIT, 3), np.nan), np.full(SATELLITE_LIMIT, np.nan)
    return _Node(time, position_m, clock_m, from_files)
