"""Every probability table. Each lists where its symbols start, from 0 up to `TOTAL`."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

from caster.gnss.system import System

Table = tuple[int, ...]

TOTAL_BITS = 15
TOTAL = 1 << TOTAL_BITS

SYSTEMS = (System.GPS, System.GLONASS, System.GALILEO, System.QZSS, System.BEIDOU, System.NAVIC)


def _table(weights: Sequence[int]) -> Table:
    """Every symbol gets one count, and a share of the others by its weight."""
    spare, whole = TOTAL - len(weights), sum(weights)
    sums = accumulate(weights, initial=0)
    return tuple(symbol + spare * below // whole for symbol, below in enumerate(sums))


def _sparse(size: int, weights: dict[int, int]) -> Table:
    return _table([weights.get(symbol, 1) for symbol in range(size)])


# A number is its magnitude's class, then plain bits. From 4 up, an octave has two classes.
CLASSES = 62
CLASS_BITS = tuple(max(0, size // 2 - 1) for size in range(CLASSES))
CLASS_STARTS = tuple(accumulate((1 << bits for bits in CLASS_BITS), initial=0))


def size_class(number: int) -> int:
    return bisect_right(CLASS_STARTS, abs(number)) - 1


def _bell(scale: int) -> Table:
    """For numbers whose magnitude exceeds x with a chance of 1 / (1 + u + u² + u³ + u⁴).

    u is x over a width, which is 1/4 at scale 0 and doubles with every two scales.
    """
    width = (5, 7)[scale % 2] << scale // 2  # in twentieths

    def beyond(start: int) -> int:
        x = max(0, 20 * start - 10)
        return (width**4 << 30) // sum(x**power * width ** (4 - power) for power in range(5))

    return _table([low - high for low, high in pairwise(map(beyond, CLASS_STARTS))])


SCALES = 32
BELLS = tuple(map(_bell, range(SCALES)))
WIDE = _table([8] * 8 + [16] * 4 + [32] * 16 + [12] * 6 + [4] * 8 + [1] * 20)
ROUGH = _table([16] * 16 + [4] * 8 + [1] * 8 + [0] * 30)

RARE = _table([63, 1])
SELDOM = _table([9, 1])
MILLISECONDS = _table([52, 3, 3, 6])
PART = _table([400, 40, 12, 6, 4] + [0] * 251)
SPAN = _table([1, 8, 5, 2])
SLOTS = _table(
    [1] * 7 + [6] * 4 + [24] + [8] * 3 + [24] + [10] * 3 + [40] + [10] * 16 + [4] * 12 + [2] * 16
)
# By the record before: none or a piece, an anchor, a repair.
RECORD = (
    _table([6, 1, 78, 5, 7, 3]),
    _table([5, 1, 52, 42, 0, 0]),
    _table([40, 1, 2, 57, 0, 0]),
)
# Between the ranks of two records: of one kind, and of two.
GAP = (_table([400, 16, 70, 10, 5] + [2] * 7), _table([30, 6, 18, 18, 12, 3] + [1] * 6))
REVISION = _table([220, 22, 6, 3, 2, 1, 1, 1])
LATER_REVISION = _table([40, 12, 5, 3, 2, 1, 1])
# From the age of the record before: with no gap to it and of its kind, and otherwise.
AGE = (_table([400, 8, 3, 3] + [1] * 12), _table([20, 55, 80, 55, 8, 20] + [2] * 10))
SYSTEM = _table([20, 10, 15, 3, 15, 1])
SATELLITE = _table([24] * 14 + [16] * 18 + [6] * 14 + [1] * 18)
# In 3/4 ms: medium orbits, then geosynchronous ones.
RANGE = _table([1] * 84 + [400] * 30 + [160] * 16 + [1] * 28 + [70] * 24 + [1] * 74)
SKEW = _sparse(64, {32: 4000, 32 + 14: 60, 31: 30, 33: 30, 34: 30})
# Of the first signal, and of the second.
STRENGTH = (_table([2, 1, 3, 7, 13, 20, 32, 27]), _table([2, 6, 7, 8, 15, 19, 26, 18]))
QUIET = _table([1, 1, 1, 6, 4, 3, 2, 2, 2, 250])

_TEXT = dict.fromkeys(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ", 60) | dict.fromkeys(b"0123456789", 110)
_TEXT |= {ord(" "): 200, ord("."): 110, 0: 120}
# A byte of a text, by the two before it: not both text, both text, both spaces.
BYTE = (
    _table([3 if byte in _TEXT else 2 for byte in range(256)]),
    _table([_TEXT.get(byte, 2) for byte in range(256)]),
    _table([8000 if byte == ord(" ") else _TEXT.get(byte, 1) for byte in range(256)]),
)


def byte_table(before: bytes | bytearray) -> Table:
    """For the byte that follows these in a piece."""
    two = before[-2:]
    if len(two) < 2 or two[0] not in _TEXT or two[1] not in _TEXT:
        return BYTE[0]
    return BYTE[2 if two == b"  " else 1]


# By system. A symbol is an MSM signal id less 1; for the second signal, 0 stands for none.
FIRST_SIGNAL = tuple(
    _sparse(32, {signal - 1: weight for signal, weight in weights.items()})
    for weights in ({2: 900}, {2: 900}, {2: 500, 5: 400, 4: 30}, {2: 900}, {2: 900}, {22: 900})
)
SECOND_SIGNAL = tuple(
    _sparse(32, {signal - 1: weight for signal, weight in weights.items()})
    for weights in (
        {1: 60, 10: 500, 16: 150, 17: 120, 15: 20, 9: 20, 23: 60, 24: 30},
        {1: 120, 8: 600, 9: 280},
        {1: 50, 15: 450, 16: 300, 23: 90, 24: 60, 20: 40},
        {1: 50, 16: 400, 17: 400, 15: 50, 23: 50, 24: 50},
        {1: 150, 14: 450, 8: 300, 23: 60, 24: 30},
        {1: 900},
    )
)

# What a slot holds in an epoch, by what the slot before it held.
STATE = (
    _table([915, 52, 16, 2, 10, 3, 2]),
    _table([700, 230, 40, 4, 15, 8, 3]),
    _table([330, 150, 470, 10, 27, 10, 3]),
    _table([250, 40, 60, 560, 70, 17, 3]),
    _table([480, 50, 70, 20, 330, 47, 3]),
    _table([420, 120, 70, 20, 200, 167, 3]),
)
