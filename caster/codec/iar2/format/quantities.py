"""Observations of any RTCM message in one form: for each satellite, some integer quantities."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from caster.gnss.system import System
from caster.gnss.time import wrap
from caster.stream import Message

# What a quantity holds decides how it is predicted. The kinds from FLAG on are left to a dialect.
PHASE, CODE, RATE, STRENGTH, LOCK, FLAG, EXTRA, SPARE, PLACE = KINDS = range(9)
MEASURED = range(LOCK)

SIGNAL_BITS = 6
SIGNAL_MASK = (1 << SIGNAL_BITS) - 1
WHOLE = 32  # in place of a signal: the quantity is about the satellite or the message

# A satellite's id is its number in the message plus one, and this for each part or repeat of it.
PART = 128
MESSAGE_ID = 0  # in place of a satellite: what is left to say about the message
MAX_ID = 128 * PART - 1

# The usual lead of a system's stamps over GPS time. It is part of the format, leap seconds or not.
_LEADS_MS = {System.GLONASS: 10_782_000, System.BEIDOU: -14_000}

# A slot names a quantity by its kind and signal. A slot list has those with a value, in order.
SlotList = tuple[int, ...]


def slot(kind: int, signal: int) -> int:
    return kind << SIGNAL_BITS | signal


WHOLE_PLACE = slot(PLACE, WHOLE)


Picker = Callable[[Sequence[int]], Sequence[int]]


def picker(indices: Sequence[int]) -> Picker:
    """The quickest way to take the values at these indices, of which -1 is the last."""
    start = indices[0] if indices else 0
    if start >= 0 and list(indices) == list(range(start, start + len(indices))):
        return itemgetter(slice(start, start + len(indices)))
    return itemgetter(*indices) if len(indices) > 1 else itemgetter(slice(-1, None))


# The value at one index, plus a multiple of the value at another: index, multiple, index.
Sum = tuple[int, int, int]


def sums(values: Sequence[int], wanted: Iterable[Sum]) -> list[int]:
    return [values[at] + multiple * values[other] for at, multiple, other in wanted]


@dataclass(slots=True)
class Observed:
    """One satellite at one epoch."""

    id: int
    slots: SlotList
    values: Sequence[int]


class Usual(NamedTuple):
    """What to expect of a satellite when nothing is known of it, in counts."""

    code: int
    spread: int  # of the code
    strength: int
    strength_level: int  # of its noise


@dataclass(frozen=True, slots=True, eq=False)
class Dialect:
    """What the coder needs to know of one type of message."""

    number: int
    system: System
    period_ms: int  # of its stamps
    cell_kinds: tuple[int, ...]  # the quantities that a signal usually has...
    whole_kinds: tuple[int, ...]  # ...and a satellite
    # Picometres, or picometres a second, for one count of a phase, a code or a rate; by its slot
    # and by the satellite's variant, which is whatever else it takes to know that.
    size: Callable[[int, int], int]
    variants: int
    join: Callable[["Header", int, list[Observed]], list[tuple[int, Message]]]  # with their ranks
    usual: Usual
    lock_bounds: tuple[int, ...] = ()  # the least lock time, in ms, for each indicator
    aligned: bool = True  # whether a phase lies near its code

    def offset(self, stamp_ms: int, clock_ms: int) -> int:
        return wrap(stamp_ms - clock_ms - _LEADS_MS.get(self.system, 0), self.period_ms)

    def stamp(self, offset_ms: int, clock_ms: int) -> int:
        return (clock_ms + offset_ms + _LEADS_MS.get(self.system, 0)) % self.period_ms


class Header(NamedTuple):
    """What all satellites of a group share, and what stays the same from epoch to epoch."""

    dialect: Dialect
    station: int
    flags: int
    offset_ms: int  # of its stamps from the station's clock


class Order:
    """Ranks for things that come in much the same order each time, though some may be missing."""

    def __init__(self) -> None:
        self._ranks: dict[object, int] = {}
        self._latest: tuple[Sequence[object], Sequence[int]] = (), ()

    def ranks(self, keys: Sequence[object]) -> Sequence[int]:
        if keys != self._latest[0]:
            self._latest = keys, self._rank(keys)
        return self._latest[1]

    def _rank(self, keys: Sequence[object]) -> list[int]:
        seen: dict[object, int] = {}
        unique = []
        for key in keys:
            seen[key] = seen.get(key, -1) + 1
            unique.append((key, seen[key]))
        ranks = [self._ranks.get(key, -1) for key in unique]
        if -1 in ranks or ranks != sorted(ranks):
            self._ranks = {key: rank for rank, key in enumerate(unique)}
            return list(range(len(unique)))
        return ranks


def place(rank: int, more: int) -> int:
    """A message's rank within its epoch, and its multiple-message bit, as one quantity's value."""
    return 2 * rank + (not more)


def by_place(satellites: Iterable[Observed]) -> list[tuple[int, int, list[Observed]]]:
    """The rank, multiple-message bit and satellites of each message. The place is the last slot."""
    messages: dict[int, list[Observed]] = {}
    for satellite in satellites:
        if (at := satellite.values[-1]) in messages:
            messages[at].append(satellite)
        else:
            messages[at] = [satellite]
    return [(at >> 1, 1 - at % 2, members) for at, members in messages.items()]


def observed(satellite_id: int, quantities: dict[int, int]) -> Observed:
    slots = tuple(sorted(quantities))
    return Observed(satellite_id, slots, [quantities[name] for name in slots])
