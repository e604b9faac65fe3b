"""Codes values that no anchor predicts: by their neighbours, or by the satellite before."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from caster.codec.ans import Coder, Context, bell_for, choice
from caster.codec.iar2.format.anchor import RATIO_BITS, counts, layout_of, scaled
from caster.codec.iar2.format.quantities import (
    CODE,
    LOCK,
    PHASE,
    RATE,
    STRENGTH,
    Dialect,
    SlotList,
)

_RARE = Context("rare", 0)
# By kind: for a satellite's first quantity of that kind, and for those that follow it.
_FIRST = {PHASE: Context("first phase", 12), STRENGTH: Context("first strength", 4)}
_NEXT = {PHASE: Context("phase", 12), CODE: Context("code", 6), STRENGTH: Context("strength", 3)}
_DOPPLER = Context("rate without a motion", 23)
_UNLIKE = choice(400)


class _Plan(NamedTuple):
    """For the quantities of a slot list that are not known."""

    # For each measured quantity, codes first: its index and kind, the index that it follows or -1,
    # their ratio unless it is 1, and its context.
    measured: list[tuple[int, int, int, int | None, Context]]
    locks: list[tuple[int, int]]  # the index and slot of each
    rest: list[tuple[int, int]]


@lru_cache(maxsize=512)
def _plan(
    dialect: Dialect, slots: SlotList, known: SlotList, steps: tuple[int, ...], variant: int
) -> _Plan:
    layout = layout_of(dialect, slots, steps, variant)
    kinds, sizes = layout.kinds, layout.sizes
    plan = _Plan([], [], [])
    for at in sorted(range(len(slots)), key=lambda at: kinds[at] != CODE):
        kind = kinds[at]
        if slots[at] in known:
            continue
        if kind >= LOCK:
            (plan.locks if kind == LOCK else plan.rest).append((at, slots[at]))
            continue
        follows = at > 0 and kinds[at - 1] == kind
        source, ratio = at - 1 if follows else -1, None
        if kind == PHASE and not follows and dialect.aligned and CODE in kinds:
            source = kinds.index(CODE)
        if source >= 0 and kind <= CODE and sizes[source] != sizes[at]:
            ratio = (sizes[source] << RATIO_BITS) // sizes[at]
        context = (_NEXT if follows else _FIRST).get(kind, _RARE)
        plan.measured.append((at, kind, source, ratio, context))
    return plan


class ColdValues:
    """For the satellites of one anchor or update, in turn."""

    def __init__(self, coder: Coder, dialect: Dialect, steps: tuple[int, ...]) -> None:
        self._coder = coder
        self._dialect = dialect
        self._steps = steps
        self._longest_lock = max(0, len(dialect.lock_bounds) - 1)
        self._latest: dict[int, int] = {}  # by slot, of the locks and the kinds after them
        self._apart: set[int] = set()  # the locks that last differed from the signal's before

    def code(
        self,
        slots: SlotList,
        values: list[int],
        known: SlotList = (),
        variant: int = 0,
        rate: int = 0,
        coarse: Sequence[int] = (),
    ) -> None:
        """Reads into `values`, or writes from it, all slots but the `known` ones.

        An anchor's track gives its variant, its rate, and the low bits that each value lacks.
        """
        measured, locks, rest = _plan(self._dialect, slots, known, self._steps, variant)
        coder, usual, steps = self._coder, self._dialect.usual, self._steps
        for at, kind, source, ratio, context in measured:
            if source >= 0:
                guess = values[source] if ratio is None else scaled(values[source], ratio)
            elif kind == RATE:
                guess = counts(rate, self._dialect.size(slots[at], variant) * steps[RATE])
                context = context if coarse else _DOPPLER
            else:
                guess = (0, usual.code, 0, usual.strength)[kind] // steps[kind]
            if bits := coarse[at] if coarse else 0:
                guess = guess + (1 << bits - 1) >> bits
            miss = (values[at] >> bits) - guess
            if source < 0 and kind == CODE:
                miss = coder.value(miss, bell_for(usual.spread // steps[CODE] >> bits))
            else:
                miss = coder.number(miss, context, bits)
            values[at] = guess + miss << bits
        self._code_locks(values, locks)
        if rest:
            self._code_rest(values, rest)

    def _code_locks(self, values: list[int], locks: list[tuple[int, int]]) -> None:
        """Each follows the one before, or its like in the satellite before if that did not."""
        latest, before = self._latest, None
        for at, name in locks:
            apart = name in self._apart
            guess = latest.get(name, self._longest_lock) if before is None or apart else before
            value = guess + self._coder.number(values[at] - guess, _RARE)
            if before is not None and (value != before) != apart:
                self._apart ^= {name}
            before = latest[name] = values[at] = value

    def _code_rest(self, values: list[int], rest: list[tuple[int, int]]) -> None:
        """As a rule these are as in the satellite before, and then take one flag together."""
        latest, given = self._latest, values.copy()
        for at, name in rest:
            values[at] = latest.get(name, 0)
        if self._coder.value(values != given, _UNLIKE):
            for at, name in rest:
                values[at] += self._coder.number(given[at] - values[at], _RARE)
                latest[name] = values[at]
