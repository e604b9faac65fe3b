"""Codes which channels a satellite has, and their values where no anchor predicts them."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from caster.codec.ans import Coder, Context, choice, scale_for, within
from caster.codec.iar2.anchor import RATIO_BITS, counts, layout_of, scaled
from caster.codec.iar2.channels import (
    CODE,
    KINDS,
    LOCK,
    PHASE,
    RATE,
    SIGNAL_BITS,
    SIGNAL_MASK,
    STRENGTH,
    WHOLE,
    Dialect,
    Shape,
    slot,
)  # fmt: skip

MAX_CHANNELS = 400  # in one anchor, or one update

_SAME_SHAPE = choice(512)
_ABSENT, _AS_BEFORE, _OTHER_KINDS = range(3)
# For a signal that the shape before lacked or had, and for the satellite's own channels.
_SIGNAL_TABLES = choice(400, 16), choice(760, 16), choice(1000, 12)
_ONE_MORE = choice(128), choice(900)
_USUAL_KINDS = choice(64)

_RARE = Context("rare", 0)
# By kind: for a satellite's first channel of that kind, and for those that follow it.
_FIRST = {PHASE: Context("first phase", 12), STRENGTH: Context("first strength", 4)}
_NEXT = {PHASE: Context("phase", 12), CODE: Context("code", 6), STRENGTH: Context("strength", 3)}
_DOPPLER = Context("Doppler shift", 23)


@lru_cache(maxsize=512)
def _kinds_by_signal(shape: Shape) -> dict[int, int]:
    masks: dict[int, int] = {}
    for name in shape:
        masks[name & SIGNAL_MASK] = masks.get(name & SIGNAL_MASK, 0) | 1 << (name >> SIGNAL_BITS)
    return dict(sorted(masks.items()))


@lru_cache(maxsize=512)
def _shape(masks: tuple[tuple[int, int], ...]) -> Shape:
    return tuple(slot(k, signal) for k in KINDS for signal, mask in masks if mask >> k & 1)


class Shapes:
    """Codes shapes one after another, remembering the signals in them and the kinds of each."""

    def __init__(self, coder: Coder, dialect: Dialect, known: Iterable[Shape] = ()) -> None:
        self._coder = coder
        self._usual = sum(1 << kind for kind in dialect.cell_kinds)
        self._known = {WHOLE: sum(1 << kind for kind in dialect.whole_kinds)}
        self._channels = 0
        for shape in known:
            self._known |= _kinds_by_signal(shape)

    def code(self, shape: Shape, before: Shape, *, may_be_same: bool = True) -> Shape:
        if before and may_be_same and not self._coder.value(shape != before, _SAME_SHAPE):
            shape = before
        else:
            shape = self._code_signals(_kinds_by_signal(shape), _kinds_by_signal(before))
        self._channels = within(self._channels + len(shape), MAX_CHANNELS, "a count of channels")
        return shape

    def _code_signals(self, wanted: dict[int, int], before: dict[int, int]) -> Shape:
        coder, known = self._coder, self._known
        found = {}
        for signal in sorted(known):
            mask = wanted.get(signal, 0)
            state = _AS_BEFORE if mask == known[signal] else _OTHER_KINDS if mask else _ABSENT
            state = coder.value(state, _SIGNAL_TABLES[2 if signal == WHOLE else signal in before])
            if state == _OTHER_KINDS:
                known[signal] = coder.bits(mask, len(KINDS))
            if state != _ABSENT:
                found[signal] = known[signal]
        new = [signal for signal in reversed(wanted) if signal not in known]
        for _ in range(WHOLE):
            if not coder.value(bool(new), _ONE_MORE[len(known) < 3]):
                break
            signal = coder.bits(new.pop() if new else 0, SIGNAL_BITS - 1)
            mask = wanted.get(signal, 0)
            if coder.value(mask != self._usual, _USUAL_KINDS):
                self._usual = coder.bits(mask, len(KINDS))
            found[signal] = known[signal] = self._usual
        return _shape(tuple(sorted(found.items())))


@lru_cache(maxsize=512)
def _cold_plan(
    dialect: Dialect, shape: Shape, steps: tuple[int, ...], variant: int
) -> list[tuple[int, int, int, Context]]:
    """For each channel, codes first: its index, the index it follows or -1, a ratio, a context."""
    layout = layout_of(dialect, shape, steps, variant)
    kinds, sizes = layout.kinds, layout.sizes
    plan = []
    for at in sorted(range(len(shape)), key=lambda at: kinds[at] != CODE):
        kind = kinds[at]
        follows = at > 0 and kinds[at - 1] == kind and shape[at] & SIGNAL_MASK != WHOLE
        source = at - 1 if follows and kind <= LOCK else -1
        if kind == PHASE and not follows and dialect.aligned and CODE in kinds:
            source = kinds.index(CODE)
        ratio = 1 << RATIO_BITS
        if source >= 0 and kind <= CODE:
            ratio = (sizes[source] << RATIO_BITS) // sizes[at]
        plan.append((at, source, ratio, (_NEXT if follows else _FIRST).get(kind, _RARE)))
    return plan


def _usual_values(dialect: Dialect, steps: tuple[int, ...]) -> dict[int, int]:
    code, _, strength, _ = dialect.usual
    lock = max(0, len(dialect.lock_bounds) - 1)
    return {CODE: code // steps[CODE], STRENGTH: strength // steps[STRENGTH], LOCK: lock}


class ColdValues:
    """Codes values by their neighbours: in the same satellite, or else in the one before."""

    def __init__(self, coder: Coder, dialect: Dialect, steps: tuple[int, ...]) -> None:
        self._coder = coder
        self._dialect = dialect
        self._steps = steps
        self._latest: dict[int, int] = {}
        self._apart: dict[int, bool] = {}  # whether a lock last differed from the signal's before
        # What to expect of the very first of each kind: 76 ms, 45 dB-Hz and the longest lock.
        self._usual = _usual_values(dialect, steps)
        self._code_spread = dialect.usual.spread // steps[CODE]

    def code(
        self,
        shape: Shape,
        values: list[int],
        known: Collection[int] = (),
        variant: int = 0,
        rate: int = 0,
        coarse: Sequence[int] = (),
    ) -> None:
        """Reads into `values`, or writes from it, all slots but the `known` ones."""
        number, latest = self._coder.number, self._latest
        for at, source, ratio, context in _cold_plan(self._dialect, shape, self._steps, variant):
            name = shape[at]
            kind = name >> SIGNAL_BITS
            if name not in known:
                if kind == LOCK and self._apart.get(name):
                    guess = latest[name]
                elif source >= 0:
                    guess = scaled(values[source], ratio)
                elif kind == RATE:
                    guess = counts(rate, self._dialect.size(name, variant) * self._steps[RATE])
                else:
                    guess = self._usual.get(kind, 0)
                    if kind > STRENGTH:
                        guess = latest.get(name, guess)
                bits = coarse[at] if coarse else 0
                guess = guess + (1 << bits >> 1) >> bits
                miss = (values[at] >> bits) - guess
                if source < 0 and kind == CODE:
                    miss = self._coder.residual(miss, scale_for(self._code_spread >> bits))
                else:
                    loose = source < 0 and kind == RATE and not coarse
                    miss = number(miss, _DOPPLER if loose else context, bits)
                values[at] = guess + miss << bits
            latest[name] = values[at]
            if kind == LOCK and source >= 0:
                self._apart[name] = values[at] != values[source]
