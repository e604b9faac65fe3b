"""Codes values that no anchor predicts: by their neighbours, or by the satellite before."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from caster.codec.ans import Coder, Context, choice, scale_for
from caster.codec.iar2.anchor import RATIO_BITS, counts, layout_of, scaled
from caster.codec.iar2.channels import (
    CODE,
    LOCK,
    PHASE,
    RATE,
    STRENGTH,
    Dialect,
    Shape,
)

_RARE = Context("rare", 0)
# By kind: for a satellite's first channel of that kind, and for those that follow it.
_FIRST = {PHASE: Context("first phase", 12), STRENGTH: Context("first strength", 4)}
_NEXT = {PHASE: Context("phase", 12), CODE: Context("code", 6), STRENGTH: Context("strength", 3)}
_DOPPLER = Context("rate without a motion", 23)
_UNLIKE = choice(400)


class _Plan(NamedTuple):
    # For each measured channel, codes first: its index and kind, the index that it follows or -1,
    # their ratio unless it is 1, and its context.
    measured: list[tuple[int, int, int, int | None, Context]]
    locks: range
    rest: range


@lru_cache(maxsize=512)
def _plan(dialect: Dialect, shape: Shape, steps: tuple[int, ...], variant: int) -> _Plan:
    layout = layout_of(dialect, shape, steps, variant)
    kinds, sizes = layout.kinds, layout.sizes
    measured = []
    for at in sorted(range(layout.measured), key=lambda at: kinds[at] != CODE):
        kind = kinds[at]
        follows = at > 0 and kinds[at - 1] == kind
        source, ratio = at - 1 if follows else -1, None
        if kind == PHASE and not follows and dialect.aligned and CODE in kinds:
            source = kinds.index(CODE)
        if source >= 0 and kind <= CODE and sizes[source] != sizes[at]:
            ratio = (sizes[source] << RATIO_BITS) // sizes[at]
        measured.append((at, kind, source, ratio, (_NEXT if follows else _FIRST).get(kind, _RARE)))
    locks = range(layout.measured, layout.measured + kinds.count(LOCK))
    return _Plan(measured, locks, range(locks.stop, len(shape)))


class ColdValues:
    """For the satellites of one anchor or update, in turn."""

    def __init__(self, coder: Coder, dialect: Dialect, steps: tuple[int, ...]) -> None:
        self._coder = coder
        self._dialect = dialect
        self._steps = steps
        self._latest: dict[int, int] = {}  # by slot, of the locks and the kinds after them
        self._apart: set[int] = set()  # the locks that last differed from the signal's before

    def code(
        self,
        shape: Shape,
        values: list[int],
        known: Collection[int] = (),
        variant: int = 0,
        rate: int = 0,
        coarse: Sequence[int] = (),
    ) -> None:
        """Reads into `values`, or writes from it, all slots but the `known` ones.

        An anchor's track gives its variant, its rate, and the low bits that each value lacks.
        """
        plan = _plan(self._dialect, shape, self._steps, variant)
        number, usual, steps = self._coder.number, self._dialect.usual, self._steps
        for at, kind, source, ratio, context in plan.measured:
            if known and shape[at] in known:
                continue
            if source >= 0:
                guess = values[source] if ratio is None else scaled(values[source], ratio)
            elif kind == RATE:
                guess = counts(rate, self._dialect.size(shape[at], variant) * steps[RATE])
                context = context if coarse else _DOPPLER
            else:
                guess = (0, usual.code, 0, usual.strength)[kind] // steps[kind]
            bits = coarse[at] if coarse else 0
            guess = guess + (1 << bits >> 1) >> bits
            miss = (values[at] >> bits) - guess
            if source < 0 and kind == CODE:
                miss = self._coder.residual(miss, scale_for(usual.spread // steps[CODE] >> bits))
            else:
                miss = number(miss, context, bits)
            values[at] = guess + miss << bits
        self._code_locks(shape, values, [at for at in plan.locks if shape[at] not in known])
        self._code_rest(shape, values, [at for at in plan.rest if shape[at] not in known])

    def _code_locks(self, shape: Shape, values: list[int], indices: list[int]) -> None:
        """Each follows the one before, or its like in the satellite before if that did not."""
        latest, longest = self._latest, max(0, len(self._dialect.lock_bounds) - 1)
        before = None
        for at in indices:
            name = shape[at]
            guess = latest.get(name, longest) if before is None or name in self._apart else before
            value = latest[name] = values[at] = guess + self._coder.number(
                values[at] - guess, _RARE
            )
            if before is not None and (value != before) != (name in self._apart):
                self._apart ^= {name}
            before = value

    def _code_rest(self, shape: Shape, values: list[int], indices: list[int]) -> None:
        """As a rule these are as in the satellite before, and then take one flag together."""
        latest = self._latest
        guesses = [latest.get(shape[at], 0) for at in indices]
        unlike = indices and self._coder.value([values[at] for at in indices] != guesses, _UNLIKE)
        for at, guess in zip(indices, guesses, strict=True):
            if unlike:
                guess = latest[shape[at]] = guess + self._coder.number(values[at] - guess, _RARE)
            values[at] = guess
