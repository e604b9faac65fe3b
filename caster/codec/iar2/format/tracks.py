"""Codes the tracks of an anchor. As in `syntax`, each routine both writes and reads."""

from collections.abc import Sequence
from functools import cache
from operator import add, sub

from caster.codec.ans import MAX_SCALE, Coder, Context, Table, bell, bell_for, choice, within
from caster.codec.iar2.format.anchor import (
    COARSE_BITS,
    LEAD,
    MAX_LEVEL,
    MAX_WAIT,
    OTHER,
    Anchor,
    Layout,
    Model,
    Track,
    counts,
    layout_of,
    motion_bits,
    usual_level,
)
from caster.codec.iar2.format.cold import ColdValues
from caster.codec.iar2.format.quantities import SlotList
from caster.errors import DataError

MAX_VALUE = 1 << 42

_LEVELS = frozenset(range(MAX_LEVEL + 1))
_COARSE = bytes(COARSE_BITS).ljust(256)
_USUAL_RATE, _USUAL_ACCELERATION = 400_000_000, 60_000  # µm/s and µm/s²
_RARELY = choice(100)
_EITHER = choice(512)
_REST_CHANGED = choice(200)
# For a level's error: against the old track's, another track's, and a mere guess.
_OLD_LEVEL, _NEAR_LEVEL, _FAR_LEVEL = bell(3), bell(4), bell(5)
_VARIANT = Context("variant", 0)
_WAIT = Context("wait", 3, signed=False)
_WAIT_CHANGE = Context("change of a wait", 0)
_SURPRISES = Context("rate", 4), Context("acceleration", 3), Context("lead", 3)
# By role: what to add to twice the level, for the scale of the change in an offset.
_CHANGE_SCALES = -1, -1, -6, 0, 1


@cache
def _change_table(role: int, level: int) -> Table:
    return bell(max(3, min(2 * level + _CHANGE_SCALES[role], MAX_SCALE)))


class TrackCoder:
    """Codes an anchor's tracks in turn, each with what the earlier ones have shown."""

    def __init__(self, coder: Coder, anchor: Anchor, age_ms: int) -> None:
        self._coder = coder
        self._anchor = anchor
        self._dialect = anchor.header.dialect
        self._age_ms = age_ms
        self._cold = ColdValues(coder, self._dialect, anchor.steps)
        self._variant = 0
        self._levels: dict[int, int] = {}  # the latest by slot; a lead's under -1
        self._waits: dict[int, int] = {}  # the latest by indicator
        # The clock changes all tracks alike: the last surprise in rate, acceleration and lead.
        self._surprises = [0, 0, 0]

    def code(self, track: Track, old: Model | None) -> Track:
        slots, variant = track.slots, 0
        if self._dialect.variants > 1:
            variant = old.track.variant if old else self._variant
            variant += self._coder.number(track.variant - variant, _VARIANT)
            self._variant = within(variant, self._dialect.variants - 1, "a variant")
        if old and old.track.slots != slots:
            old = old.narrowed(slots)
        layout = layout_of(self._dialect, slots, self._anchor.steps, variant)
        alike = old.track if old and old.track.slots == slots else None
        levels = self._code_levels(track, layout, alike)
        rate, acceleration = self._code_motion(track, layout, levels[0], old)
        coarse = bytes(levels).translate(_COARSE)
        offsets = list(track.offsets)
        if old:
            self._code_changes(slots, offsets, coarse, old, rate)
        if not alike:
            self._cold.code(slots, offsets, old.track.slots if old else (), variant, rate, coarse)
        largest = max(max(offsets), -min(offsets), abs(rate), abs(acceleration))
        within(largest, MAX_VALUE, "the size of a value")
        waits = self._code_waits(track.waits, offsets[layout.locks.start : layout.locks.stop])
        return Track(track.id, slots, variant, levels, rate, acceleration, offsets, waits)

    def _code_levels(self, track: Track, layout: Layout, old: Track | None) -> list[int]:
        measured = layout.measured
        if old:
            levels = self._code_near(track.levels[:measured], old.levels[:measured])
            rest = old.levels[measured:]
        else:
            levels = self._code_new_levels(track, layout)
            rest = [0] * (len(track.slots) - measured)
        # The other quantities are nearly always quiet, and then take one flag together.
        if self._coder.value(track.levels[measured:] != rest, _RARELY):
            rest = self._code_near(track.levels[measured:], rest)
        levels += rest
        if not levels or not _LEVELS.issuperset(levels):
            raise DataError(f"a track must have levels of 0 to {MAX_LEVEL}, not {levels}")
        return levels

    def _code_near(self, levels: Sequence[int], guesses: Sequence[int]) -> list[int]:
        errors = self._coder.values(list(map(sub, levels, guesses)), [_OLD_LEVEL] * len(guesses))
        return list(map(add, guesses, errors))

    def _code_new_levels(self, track: Track, layout: Layout) -> list[int]:
        levels: list[int] = []
        coder, latest, roles, given = self._coder, self._levels, layout.roles, track.levels
        error, before = 0, OTHER
        for at in range(layout.measured):
            role = roles[at]
            name = -1 if role == LEAD else track.slots[at]
            guess = latest.get(name)
            if guess is not None and role == before:
                # A satellite that is noisier than the one before on one signal is so on the next.
                miss = error + coder.value(given[at] - guess - error, _NEAR_LEVEL)
            else:
                if guess is None:
                    guess = levels[-1] if role == before else usual_level(layout, at, self._dialect)
                miss = coder.value(given[at] - guess, _FAR_LEVEL)
            latest[name] = level = guess + miss
            levels.append(level)
            error, before = miss + 1 >> 1, role
        return levels

    def _code_motion(
        self, track: Track, layout: Layout, level: int, old: Model | None
    ) -> tuple[int, int]:
        if not layout.ratios:
            return 0, 0
        bits = motion_bits(level, layout.sizes[0])
        if old:
            rate = old.track.rate + old.track.acceleration * self._age_ms // 1000
            return (
                self._code_surprise(0, track.rate, rate, bits[0]),
                self._code_surprise(1, track.acceleration, old.track.acceleration, bits[1]),
            )
        rate = self._coder.value(track.rate >> bits[0], bell_for(_USUAL_RATE >> bits[0]))
        table = bell_for(_USUAL_ACCELERATION >> bits[1])
        return rate << bits[0], self._coder.value(track.acceleration >> bits[1], table) << bits[1]

    def _code_surprise(self, which: int, value: int, guess: int, bits: int) -> int:
        rounded = guess + self._surprises[which] + (1 << bits >> 1) >> bits
        value = rounded + self._coder.number((value >> bits) - rounded, _SURPRISES[which]) << bits
        if self._anchor.commons[0].level:
            self._surprises[which] = value - guess
        return value

    def _code_changes(
        self, slots: SlotList, offsets: list[int], coarse: bytes, old: Model, rate: int
    ) -> None:
        """The offsets that the old track has, by its prediction."""
        track, layout, coder = old.track, old.layout, self._coder
        if slots != track.slots:
            indices = [*map(slots.index, track.slots)]
            own = [offsets[at] for at in indices]
            self._code_changes(track.slots, own, bytes([coarse[at] for at in indices]), old, rate)
            for at, offset in zip(indices, own, strict=True):
                offsets[at] = offset
            return
        if layout.ratios:
            offsets[0] = self._code_surprise(2, offsets[0], old.predict(self._age_ms)[0], coarse[0])
        predicted = old.predict(self._age_ms, offsets[0]) if slots else []
        for at in layout.rates if layout.ratios else ():
            predicted[at] = track.offsets[at] + counts(rate - track.rate, layout.sizes[at])
        end = len(slots)
        if not coder.value(
            offsets[layout.measured :] != predicted[layout.measured :], _REST_CHANGED
        ):
            end = layout.measured
            offsets[end:] = predicted[end:]
        links, code, levels, roles = old.links[::-1], coder.value, track.levels, layout.roles
        for at in range(bool(layout.ratios), end):
            guess, bits = predicted[at], coarse[at]
            if links and links[-1][0] == at:
                _, source, quarters = links.pop()
                guess += (offsets[source] - predicted[source]) * quarters + 2 >> 2
            table = _change_table(roles[at], levels[at] - bits)
            if bits:
                guess = guess + (1 << bits - 1) >> bits
                offsets[at] = guess + code((offsets[at] >> bits) - guess, table) << bits
            else:
                offsets[at] = guess + code(offsets[at] - guess, table)

    def _code_waits(self, waits: Sequence[int], indicators: list[int]) -> list[int]:
        """Locks that show the same indicator have mostly begun together."""
        coder, coded = self._coder, []
        last = len(self._dialect.lock_bounds) - 1
        for wait, indicator in zip(waits, indicators, strict=False):
            if not 0 <= indicator < last:
                coded.append(0)
                continue
            if (former := self._waits.get(indicator)) is not None:
                wait = former + coder.number(wait - former, _WAIT_CHANGE)
            else:
                wait = coder.number(wait, _WAIT) if coder.value(wait > 0, _EITHER) else 0
            coded.append(within(wait, MAX_WAIT, "a wait"))
            self._waits[indicator] = wait
        return coded
