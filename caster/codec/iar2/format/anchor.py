"""An anchor, and what it predicts. All of this is integer arithmetic that a decoder must match."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from operator import add
from typing import NamedTuple

from caster.codec.ans import MAX_SCALE, Table, bell, widened
from caster.codec.iar2.format.quantities import (
    CODE,
    LOCK,
    MEASURED,
    RATE,
    SIGNAL_BITS,
    STRENGTH,
    Dialect,
    Header,
    Picker,
    SlotList,
    picker,
)

# A quantity's level gives its noise: none at 0, 0.22 counts at 1, and twice as much at each next.
MAX_LEVEL = 31
MAX_COMMON_SHIFT = 31
MAX_WAIT = 63
RATIO_BITS = 30
PM_PER_UM = 1_000_000

# By level: the low bits that an offset leaves out, since its quantity's noise drowns them anyway.
COARSE_BITS = [max(0, min(level - 3, 8)) for level in range(MAX_LEVEL + 1)]

_HALF = 1 << (RATIO_BITS - 1)
_TWO_UM = 2 * PM_PER_UM
_MAX_NARROWED = 4
_USUAL_NOISE_PM = 3 * 10**9, 200 * 10**9, 20 * 10**9  # of a phase, a code and a rate

# A quantity's role is its kind, or one of these. The lead is the first phase, or else code.
OTHER, LEAD = LOCK, LOCK + 1
# Residuals grow with the anchor's age: for ages up to these, in ms, a role's scale shifts so.
AGES_MS = (0, 150, 400, 800, 1500, 2500, 3500, 5500, 7500, 12_000, 25_000)
GROWTH = (
    (0, -2, -2, -1, -1, -1, 0, 0, 0, 0, 1, 1),  # phase
    (0, -3, -2, -2, -1, -1, 0, 0, 0, 0, 1, 2),  # code
    (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),  # rate
    (0, -2, -1, -1, -1, 0, 0, 0, 0, 0, 1, 1),  # strength
    (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),  # other
    (0, -8, -6, -4, -3, -2, -1, 0, 1, 1, 3, 4),  # lead
)


@dataclass(slots=True)
class Track:
    """One satellite in an anchor."""

    id: int
    slots: SlotList
    variant: int
    levels: list[int]
    rate: int  # µm/s
    acceleration: int  # µm/s²
    offsets: Sequence[int]  # each quantity's value at the anchor's time, in steps
    waits: Sequence[int]  # for each lock quantity, how soon it counts on; 0 if not in time


class Common(NamedTuple):
    """How to code what the receiver's clock adds to all ranges, or to all rates, of a group."""

    level: int = 0
    shift: int = 10  # the unit is 2^shift µm, or µm/s


@dataclass(slots=True)
class Anchor:
    header: Header
    time: int  # ms of the station's clock
    steps: tuple[int, ...]  # for each measured kind: all its values are multiples of this
    commons: tuple[Common, Common]
    # A slot's residual is expected to be so many quarters of that of an earlier slot.
    links: dict[int, tuple[int, int]]
    tracks: list[Track]


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    """What follows from a slot list. The ranges come first, then the rates, then the rest."""

    kinds: list[int]
    roles: list[int]
    first_keys: list[int]  # of each quantity's table at level 0
    steps: list[int] | None  # None if all are 1
    stepped: list[tuple[int, int]]  # the index and step of each quantity whose step is not 1
    sizes: list[int]  # of a step, in pm or pm/s, for ranges and rates
    ratios: list[int]  # how far each range moves when the lead moves by 2^RATIO_BITS
    followers: list[tuple[int | None, list[int]]]  # the ranges after the lead by ratio; None is 1
    rates: range
    locks: range
    measured: int  # how many quantities come before the locks
    linkable: list[range]  # the quantities of each measured kind, without the lead


@lru_cache(maxsize=512)
def layout_of(dialect: Dialect, slots: SlotList, steps: tuple[int, ...], variant: int) -> Layout:
    kinds = [name >> SIGNAL_BITS for name in slots]
    ranges, moving = bisect_right(kinds, CODE), bisect_right(kinds, RATE)
    each = [steps[kind] if kind in MEASURED else 1 for kind in kinds]
    sizes = [dialect.size(slots[at], variant) * each[at] for at in range(moving)]
    ratios = [(sizes[0] << RATIO_BITS) // size for size in sizes[:ranges]]
    roles = [LEAD if ranges and not at else min(kind, OTHER) for at, kind in enumerate(kinds)]
    locks = range(bisect_right(kinds, STRENGTH), bisect_right(kinds, LOCK))
    followers: dict[int | None, list[int]] = {}
    for at, ratio in enumerate(ratios[1:], 1):
        followers.setdefault(None if ratio == 1 << RATIO_BITS else ratio, []).append(at)
    return Layout(
        kinds,
        roles,
        [role * (MAX_LEVEL + 1) for role in roles],
        each if max(each, default=1) > 1 else None,
        [(at, step) for at, step in enumerate(each) if step > 1],
        sizes,
        ratios,
        list(followers.items()),
        range(ranges, moving),
        locks if dialect.lock_bounds else range(0),
        locks.start,
        [
            range(max(bisect_left(kinds, kind), ranges > 0), bisect_right(kinds, kind))
            for kind in MEASURED
        ],
    )


def counts(micrometres: int, size: int) -> int:
    """A length, or a rate, in the nearest number of steps of that size."""
    return (_TWO_UM * micrometres + size) // (2 * size)


def scaled(value: int, ratio: int) -> int:
    return value * ratio + _HALF >> RATIO_BITS


def usual_level(layout: Layout, at: int, dialect: Dialect) -> int:
    """The level of a quantity with the noise that is usual for its kind."""
    kind, step = layout.kinds[at], layout.steps[at] if layout.steps else 1
    if kind == STRENGTH:
        return max(1, dialect.usual.strength_level + 1 - step.bit_length())
    noise_pm = _USUAL_NOISE_PM[kind] << (layout.roles[at] == LEAD)
    return max(1, (noise_pm // abs(layout.sizes[at])).bit_length() + 2)


@lru_cache(maxsize=512)
def motion_bits(level: int, size: int) -> tuple[int, int]:
    """The low bits that a rate and an acceleration leave out, by the lead's level and step."""
    bits = min((abs(size) // PM_PER_UM).bit_length() + level - 5, 20)
    return max(0, bits), max(0, bits - 2)


def wait_unit(bounds: Sequence[int], indicator: int) -> int:
    """Milliseconds in one count of a wait; 0 for an indicator that cannot count on."""
    if not 0 <= indicator < len(bounds) - 1:
        return 0
    span = bounds[indicator + 1] - bounds[indicator]
    return 1000 if span % 1000 == 0 else max(1, min(span // 8, 1000))


def age_class(age_ms: int) -> int:
    return bisect_left(AGES_MS, age_ms)


@cache
def tables_at(age: int) -> list[Table]:
    """The table for each role and level, at the index `role * (MAX_LEVEL + 1) + level`."""

    def table(role: int, level: int) -> Table:
        # An anchor holds the values of its own epoch, but for the bits that were cut off.
        if not age and role != RATE:
            return widened(bell(0), COARSE_BITS[level])
        return bell(level and max(1, min(2 * level - 1 + GROWTH[role][age], MAX_SCALE)))

    return [table(role, level) for role in range(LEAD + 1) for level in range(MAX_LEVEL + 1)]


@lru_cache(maxsize=512)
def _pickers(noisy: tuple[bool, ...]) -> tuple[Picker, Picker, Picker | None, list[int]]:
    """Pickers of the noisy quantities and of the quiet ones, one that puts those back in order if
    they are mixed, and a zero for each quiet one."""
    indices = [at for at, is_noisy in enumerate(noisy) if is_noisy]
    quiet = [at for at, is_noisy in enumerate(noisy) if not is_noisy]
    order = sorted(range(len(noisy)), key=(indices + quiet).__getitem__)
    unsort = None if all(noisy[: len(indices)]) else picker(order)
    return picker(indices), picker(quiet), unsort, [0] * len(quiet)


class Model:
    """A track, made ready to predict."""

    __slots__ = (
        "_motion", "_narrowed", "_ticking", "anchor", "is_part", "keys", "layout", "links",
        "pick_noisy", "pick_quiet", "track", "unsort", "zeros",
    )  # fmt: skip

    def __init__(self, anchor: Anchor, track: Track, *, is_part: bool = False) -> None:
        dialect, offsets = anchor.header.dialect, track.offsets
        self.anchor = anchor
        self.track = track
        self.layout = layout = layout_of(dialect, track.slots, anchor.steps, track.variant)
        self.is_part = is_part  # of a track in the anchor, rather than the whole
        # The noisy quantities have a residual in every update, and `keys` names their tables.
        pickers = _pickers(tuple(map(bool, track.levels)))
        self.pick_noisy, self.pick_quiet, self.unsort, self.zeros = pickers
        self.keys = self.pick_noisy(list(map(add, layout.first_keys, track.levels)))
        self.links = links_within(anchor.links, track.slots) if anchor.links else []
        self._motion = None
        if layout.ratios:
            size = layout.sizes[0]
            self._motion = 2000 * track.rate, track.acceleration, size, 2 * size
        # For each lock that counts on: its index, the age at which it does, and its time at age 0.
        self._ticking = []
        if any(track.waits):
            bounds = dialect.lock_bounds
            for at, wait in zip(layout.locks, track.waits, strict=True):
                if wait:
                    due_ms = wait * wait_unit(bounds, offsets[at])
                    self._ticking.append((at, due_ms, bounds[offsets[at] + 1] - due_ms))
        self._narrowed: dict[SlotList, Model] = {}

    def predict(self, age_ms: int, lead: int | None = None, miss: int = 0) -> list[int]:
        """Every quantity. The ranges follow the lead as it is: give its value or its residual.

        The lead's own prediction depends on neither.
        """
        values, layout = [*self.track.offsets], self.layout
        if self._motion is not None:
            rate, acceleration, size, two_sizes = self._motion
            # This is `counts`, without the call.
            micrometres = (rate + acceleration * age_ms) * age_ms // 2_000_000
            expected = (_TWO_UM * micrometres + size) // two_sizes
            moved = expected + miss if lead is None else lead - values[0]
            values[0] += expected
            for ratio, indices in layout.followers:
                change = moved if ratio is None else moved * ratio + _HALF >> RATIO_BITS
                for at in indices:
                    values[at] += change
        if layout.rates:
            change = counts(self.track.acceleration * age_ms // 1000, layout.sizes[-1])
            for at in layout.rates:
                values[at] += change
        for at, due_ms, lock_ms in self._ticking:
            if age_ms >= due_ms:
                bounds = self.anchor.header.dialect.lock_bounds
                values[at] = bisect_right(bounds, lock_ms + age_ms) - 1
        return values

    def narrowed(self, slots: SlotList) -> "Model":
        """The model of those quantities of a slot list that the track has."""
        if slots not in self._narrowed:
            if len(self._narrowed) >= _MAX_NARROWED:
                self._narrowed.clear()
            self._narrowed[slots] = Model(self.anchor, self._within(slots), is_part=True)
        return self._narrowed[slots]

    def _within(self, slots: SlotList) -> Track:
        track, layout = self.track, self.layout
        kept = [at for at, name in enumerate(track.slots) if name in slots]
        levels = [track.levels[at] for at in kept]
        if kept and 0 < kept[0] < len(layout.ratios):
            # Another quantity leads now, and has the motion's noise besides its own.
            coarser = (layout.sizes[kept[0]] // layout.sizes[0]).bit_length() - 1
            levels[0] = max(levels[0], track.levels[0] - max(0, coarser))
        return replace(
            track,
            slots=tuple(track.slots[at] for at in kept),
            levels=levels,
            offsets=[track.offsets[at] for at in kept],
            waits=[wait for at, wait in zip(layout.locks, track.waits, strict=True) if at in kept],
        )


def links_within(links: dict[int, tuple[int, int]], slots: SlotList) -> list[tuple[int, int, int]]:
    """The links whose quantities both are there, in order: index, source's index, and quarters."""
    return _links_within(tuple(links.items()), slots)


@lru_cache(maxsize=512)
def _links_within(
    links: tuple[tuple[int, tuple[int, int]], ...], slots: SlotList
) -> list[tuple[int, int, int]]:
    return [
        (slots.index(name), slots.index(source), quarters)
        for name, (source, quarters) in sorted(links)
        if name in slots and source in slots[1:]
    ]
