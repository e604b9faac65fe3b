"""Keeps the encoder's satellites in groups, and decides which groups get a new anchor."""

from bisect import bisect_left
from collections import defaultdict
from math import ceil
from operator import attrgetter

from caster.codec.iar2.encoder.group import Chunk, Family, Group
from caster.codec.iar2.encoder.tracker import Tracker
from caster.codec.iar2.format.dialects import satellite_name
from caster.codec.iar2.format.held_anchors import SAFE_QUANTITIES, weight_of
from caster.codec.iar2.format.quantities import LOCK, RATE, SIGNAL_BITS, Header, Observed, slot
from caster.codec.iar2.format.slot_lists import MAX_QUANTITIES
from caster.codec.iar2.format.syntax import MAX_TRACKS
from caster.codec.scheduler import IdsScheduler
from caster.codec.settings import CodecSettings

MAX_FAMILIES = 128
# A satellite that has been away for so many ms starts afresh.
FORGET_MS = 90_000

# Groups are as large as fits into a packet, since each costs some 30 bits an epoch. An anchor with
# its update takes about so many bits: for the group, and for each measured quantity, with rates
# and without.
_GROUP_BITS = 120
_CHANNEL_BITS = {True: 24, False: 19}
_MEASURED_PER_CELL = 4
# Without rates, anchors are so much of the load that they must be spread finely: no group has more
# than this share of the quantities, unless it is that small.
_LARGEST_SHARE = 0.3
_SMALL_GROUP = 36
# A station with fewer quantities hardly loads a link, and one with more has groups enough anyway.
_SHARING_LOADS = range(2 * _SMALL_GROUP, 6 * _SMALL_GROUP)
# A bridge and its repair together cost about this share of a chunk with a whole anchor.
_BRIDGE_SHARE = 0.7
_ID_OF, _SLOTS_OF = attrgetter("id"), attrgetter("slots")


class _TooLargeError(Exception):
    """A single satellite does not fit into a packet."""


def max_cells(item_bits: int) -> int:
    """A satellite with more signals than this must go in parts."""
    return (item_bits - _GROUP_BITS) // (_MEASURED_PER_CELL * _CHANNEL_BITS[True])


class Grouper:
    def __init__(self, settings: CodecSettings, item_bits: int) -> None:
        self.scheduler = IdsScheduler[Group](settings.ids_interval, settings.stagger)
        self._item_bits = item_bits
        self._families: dict[Header, Family] = {}  # the one last seen comes last
        self._issued = 0  # the weight of all anchors so far
        self._time = 0  # of the latest epoch, in ms of the station's clock...
        self._seconds = 0.0  # ...and of the epochs'

    def __del__(self) -> None:
        # A family and its groups refer to each other. Left to the garbage collector, the encoders
        # that a head end drops at each loss of its broker would pile up to megabytes.
        self.clear()

    def chunks(
        self, found: dict[Header, list[Observed]], time: int, seconds: float, *, spare: bool
    ) -> list[Chunk]:
        """One for each group; or none at all, if some satellite cannot be coded."""
        self._time, self._seconds = time, seconds
        members: dict[Group, list[Observed]] = defaultdict(list)
        for header, satellites in found.items():
            family = self._families.pop(header) if header in self._families else Family(header)
            self._families[header] = family
            self._admit(family, sorted(satellites, key=_ID_OF), found)
            groups = family.groups
            for satellite in family.satellites:
                members[groups[satellite.id]].append(satellite)
        while len(self._families) > MAX_FAMILIES:
            self._forget(next(iter(self._families)))
        due = self.scheduler.due(members, seconds)
        ages = self.scheduler.ages(seconds) if spare else {}
        if len(ages) == 1 and 2 * max(ages.values()) >= self.scheduler.interval:
            # With a single group, one lost anchor would leave a newcomer nothing for two intervals.
            due += ages.keys()
        try:
            return [
                chunk
                for group, satellites in members.items()
                for chunk in self._code(group, satellites, due=group in due)
            ]
        except _TooLargeError:
            self.clear()
            return []

    def withdraw(self, chunks: list[Chunk]) -> None:
        """These chunks were not sent, so no decoder has the anchors in them."""
        for chunk in chunks:
            if chunk.anchor:
                self._drop_anchor(chunk.group)

    def clear(self) -> None:
        for header in list(self._families):
            self._forget(header)

    def ages(self) -> dict[str, float]:
        ages = {}
        for group in self.scheduler.ages(self._seconds):
            present = {satellite.id for satellite in group.family.satellites}
            for satellite_id in present & group.models.keys():
                if name := satellite_name(group.family.header.dialect, satellite_id):
                    ages[name] = (self._time - group.anchored_at) / 1000
        return ages

    def _forget(self, header: Header) -> None:
        groups = self._families.pop(header).groups
        for group in groups.values():
            self.scheduler.forget(group)
        groups.clear()

    def _drop_anchor(self, group: Group) -> None:
        group.models, group.name = {}, None
        self.scheduler.forget(group)

    def _admit(
        self, family: Family, satellites: list[Observed], epoch: dict[Header, list[Observed]]
    ) -> None:
        family.satellites, trackers = satellites, family.trackers
        newcomers = [satellite for satellite in satellites if satellite.id not in trackers]
        for satellite in newcomers:
            trackers[satellite.id] = Tracker(
                family.header.dialect, family.variant, family.variances
            )
        for satellite in satellites:
            trackers[satellite.id].history.add(self._time, satellite)
        if newcomers:
            for number, tracker in list(trackers.items()):
                if self._time - tracker.history.times[-1] > FORGET_MS:
                    del trackers[number], family.groups[number]
            self._assign(family, newcomers, sum(_load(s) for own in epoch.values() for s in own))

    def _assign(self, family: Family, newcomers: list[Observed], epoch_load: int) -> None:
        """Each goes to the lightest of as many groups as the header's satellites need."""
        loads: dict[Group, int] = {}
        for satellite in family.satellites:
            if group := family.groups.get(satellite.id):
                loads[group] = loads.get(group, 0) + _load(satellite)
        rates = any(name >> SIGNAL_BITS == RATE for s in family.satellites for name in s.slots)
        capacity = (self._item_bits - _GROUP_BITS) / _CHANNEL_BITS[rates]
        if not rates and epoch_load in _SHARING_LOADS:
            capacity = min(capacity, max(_SMALL_GROUP, epoch_load * _LARGEST_SHARE))
        needed = ceil(sum(map(_load, family.satellites)) / capacity)
        loads |= {Group(family): 0 for _ in range(max(1, needed) - len(loads))}
        for satellite in sorted(newcomers, key=_load, reverse=True):
            group = family.groups[satellite.id] = min(loads, key=loads.__getitem__)
            loads[group] += _load(satellite)

    def _code(self, group: Group, satellites: list[Observed], *, due: bool) -> list[Chunk]:
        if (
            self._issued - group.issued > SAFE_QUANTITIES
            or self._time - group.anchored_at > FORGET_MS
        ):
            self._drop_anchor(group)
        measured = group.observe(satellites, self._time)
        if measured is None or due or not _is_small(satellites):
            return self._renew(group, satellites)
        chunk = group.update(measured, self._time)
        if not chunk.fits(self._item_bits):
            return self._renew(group, satellites)
        if group.excess > 0:
            epochs = self.scheduler.remaining(group, self._seconds) - 1
            if group.excess * epochs > _BRIDGE_SHARE * group.whole_bits:
                return self._renew(group, satellites, bridged=True)
        return [chunk]

    def _renew(
        self, group: Group, satellites: list[Observed], *, bridged: bool = False
    ) -> list[Chunk]:
        """A bridged anchor is of no use to a newcomer, so it does not count as the group's turn."""
        scheduler = self.scheduler
        if _is_small(satellites):
            lifetime = scheduler.step * scheduler.epochs if scheduler.epochs > 1 else 0
            chunk = group.renew(satellites, self._time, round(1000 * lifetime), bridged=bridged)
            if chunk.fits(self._item_bits):
                if not bridged:
                    scheduler.renewed(group, self._seconds)
                group.issued = self._issued
                self._issued += weight_of(satellites)
                return [chunk]
        self._drop_anchor(group)
        if len(satellites) < 2:
            raise _TooLargeError
        half, other = len(satellites) // 2, Group(group.family)
        group.family.groups |= {satellite.id: other for satellite in satellites[half:]}
        return self._renew(group, satellites[:half]) + self._renew(other, satellites[half:])


def _load(satellite: Observed) -> int:
    return bisect_left(satellite.slots, slot(LOCK, 0))


def _is_small(satellites: list[Observed]) -> bool:
    quantities = sum(map(len, map(_SLOTS_OF, satellites)))
    return len(satellites) <= MAX_TRACKS and quantities <= MAX_QUANTITIES
