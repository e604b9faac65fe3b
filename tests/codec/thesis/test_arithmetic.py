"""The decoder's own code, run on integers that refuse to leave 32 bits."""

import math
import operator
import random
from fractions import Fraction

import pytest

from caster.codec.thesis import arithmetic
from caster.codec.thesis.epoch import PHASES, Reading
from caster.codec.thesis.satellite import Anchor, Change, Update, apply_update
from caster.errors import DataError


class Int32(int):
    LOW, HIGH = -(2**31), 2**31

    def __new__(cls, value):
        if not cls.LOW <= value < cls.HIGH:
            raise OverflowError(value)
        return super().__new__(cls, value)

    def __neg__(self):
        return type(self)(-int(self))

    def __divmod__(self, other):
        return self // other, self % other


class Uint32(Int32):
    """A pseudorange."""

    LOW, HIGH = 0, 2**32


def _checked(name, swapped):
    def method(self, other):
        left, right = (other, self) if swapped else (self, other)
        kind = Uint32 if Uint32 in (type(left), type(right)) else Int32
        return kind(getattr(operator, f"__{name}__")(int(left), int(right)))

    return method


for _name in ("add", "sub", "mul", "floordiv", "mod", "and"):
    setattr(Int32, f"__{_name}__", _checked(_name, swapped=False))
    setattr(Int32, f"__r{_name}__", _checked(_name, swapped=True))


def rounded(value):
    return math.floor(value + Fraction(1, 2))


def test_the_plain_product_would_not_fit():
    with pytest.raises(OverflowError):
        Int32(18_000_000) * 467


def test_updates_at_the_limits_of_every_field_fit_and_follow_the_equations():
    chance = random.Random(0)

    def extreme(bits):
        half = 2 ** (bits - 1)
        return Int32(chance.choice([-half, half - 1, chance.randrange(-half, half)]))

    for _ in range(1500):
        rate, acceleration, m = extreme(22), extreme(10), Int32(chance.choice([1, 3, 50, 64]))
        values = [
            extreme(32),
            extreme(32),
            *(Uint32(chance.randint(10**7, 4 * 10**9)) for _ in "12"),
        ]
        old = {observable: Reading(0, value) for observable, value in enumerate(values)}
        corrections = [extreme(bits) for bits in (14, 8, 10, 10)]
        sign = chance.choice([None, True, False])
        update = Update({key: Change(None, c, sign) for key, c in enumerate(corrections)})

        new, _ = apply_update(old, update, Anchor(old, rate, acceleration).change_after(m))

        assert all(isinstance(reading.value, Int32) for reading in new.values())
        c1, c2, c3, c4 = map(int, corrections)
        n = Fraction(int(m), 2)
        l1 = rounded(n * int(rate) + (n * n + n) / 2 * int(acceleration)) + c1
        r1 = rounded(Fraction(-l1 * 467, 12565)) + c3
        for key, change in enumerate([l1, rounded(Fraction(l1 * 60, 77)) + c2, r1, r1 + c4]):
            error = int(new[key].value) - int(values[key]) - change
            assert (error % 2**31 if key in PHASES else error) == 0


def test_ir_stops_before_its_running_sums_overflow():
    old = {0: Reading(0, Int32(0)), 1: Reading(0, Int32(0)), 2: Reading(0, Uint32(2**31))}
    update = Update({key: Change(None, Int32(1023)) for key in old})
    rate, acceleration = Int32(2**22 - 1), Int32(1023)
    with pytest.raises(DataError, match="speed"):
        while True:
            _, change = apply_update(old, update, rate + acceleration)
            rate, acceleration = change, change - rate


@pytest.mark.parametrize("correction", [-2048, -1, 0, 2047])
def test_equations_49_and_50(correction):
    for half_second in [*range(13), *range(7190, 7201)]:
        found = arithmetic.to_z_count(Int32(half_second), Int32(correction))
        assert found == divmod((half_second * 500_000 + correction) % 3_600_000_000, 600_000)
