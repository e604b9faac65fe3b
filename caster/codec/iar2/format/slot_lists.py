"""Codes which quantities a satellite has."""

from collections.abc import Iterable
from functools import cache, lru_cache

from caster.codec.ans import Coder, choice, within
from caster.codec.iar2.format.quantities import (
    KINDS,
    SIGNAL_BITS,
    SIGNAL_MASK,
    WHOLE,
    Dialect,
    SlotList,
    slot,
)

MAX_QUANTITIES = 400  # in one anchor, or one update

_SAME_SLOTS = choice(512)
_ABSENT, _AS_BEFORE, _OTHER_KINDS = range(3)
# For a signal that the slot list before lacked or had, and for the satellite's own quantities.
_SIGNAL_TABLES = choice(400, 16), choice(760, 16), choice(1000, 12)
_ONE_MORE = choice(128), choice(900)
_USUAL_KINDS = choice(64)


@lru_cache(maxsize=512)
def _kinds_by_signal(slots: SlotList) -> dict[int, int]:
    masks: dict[int, int] = {}
    for name in slots:
        masks[name & SIGNAL_MASK] = masks.get(name & SIGNAL_MASK, 0) | 1 << (name >> SIGNAL_BITS)
    return dict(sorted(masks.items()))


@lru_cache(maxsize=512)
def _slot_list(masks: tuple[tuple[int, int], ...]) -> SlotList:
    return tuple(slot(k, signal) for k in KINDS for signal, mask in masks if mask >> k & 1)


@cache
def _mask(kinds: tuple[int, ...]) -> int:
    return sum(1 << kind for kind in kinds)


class SlotListCoder:
    """Codes slot lists one after another, remembering the signals in them and the kinds of each."""

    def __init__(self, coder: Coder, dialect: Dialect, known: Iterable[SlotList] = ()) -> None:
        self._coder = coder
        self._usual = _mask(dialect.cell_kinds)
        self._known = {WHOLE: _mask(dialect.whole_kinds)}
        self._quantities = 0
        for slots in known:
            self._known |= _kinds_by_signal(slots)

    def code(self, slots: SlotList, before: SlotList, *, may_be_same: bool = True) -> SlotList:
        if before and may_be_same and not self._coder.value(slots != before, _SAME_SLOTS):
            slots = before
        else:
            slots = self._code_signals(_kinds_by_signal(slots), _kinds_by_signal(before))
        self._quantities = within(
            self._quantities + len(slots), MAX_QUANTITIES, "a count of quantities"
        )
        return slots

    def _code_signals(self, wanted: dict[int, int], before: dict[int, int]) -> SlotList:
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
        return _slot_list(tuple(sorted(found.items())))
