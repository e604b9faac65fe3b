"""Codes the tracks of an anchor. As in `syntax`, each routine both writes and reads."""

from collections.abc import Sequence
from operator import add, sub

from caster.codec.ans import MAX_SCALE, Coder, Context, bell, choice, scale_for, within
from caster.codec.iar2.anchor import (
    COARSE_BITS,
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
    wait_unit,
)
from caster.codec.iar2.channels import Shape
from caster.codec.iar2.cold import ColdValues

MAX_VALUE = 1 << 42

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
        shape, variant = track.shape, 0
        if self._dialect.variants > 1:
            variant = old.track.variant if old else self._variant
            variant += self._coder.number(track.variant - variant, _VARIANT)
            self._variant = within(variant, self._dialect.variants - 1, "a variant")
        if old and old.track.shape != shape:
            old = old.reshaped(shape)
        layout = layout_of(self._dialect, shape, self._anchor.steps, variant)
        alike = old.track if old and old.track.shape == shape else None
        levels = self._code_levels(track, layout, alike)
        rate, acceleration = self._code_motion(track, layout, levels[0], old)
        coarse = [COARSE_BITS[level] for level in levels]
        offsets = list(track.offsets)
        if old:
            self._code_changes(shape, offsets, coarse, old, rate)
        if not alike:
            self._cold.code(shape, offsets, old.track.shape if old else (), variant, rate, coarse)
        largest = max(max(offsets), -min(offsets), abs(rate), abs(acceleration))
        within(largest, MAX_VALUE, "the size of a value")
        waits = self._code_waits(track.waits, offsets[layout.locks.start : layout.locks.stop])
        return Track(track.id, shape, variant, levels, rate, acceleration, offsets, waits)

    def _code_levels(self, track: Track, layout: Layout, old: Track | None) -> list[int]:
        measured = layout.measured
        if old:
            levels = self._code_near(track.levels[:measured], old.levels[:measured])
            rest = list(old.levels[measured:])
        else:
            levels = self._code_new_levels(track, layout)
            rest = [0] * (len(track.shape) - measured)
        # The other channels are nearly always quiet, and then take one flag together.
        if self._coder.value(list(track.levels[measured:]) != rest, _RARELY):
            rest = self._code_near(track.levels[measured:], rest)
        levels += rest
        within(min(levels, default=-1), MAX_LEVEL, "a level")
        within(max(levels), MAX_LEVEL, "a level")
        return levels

    def _code_near(self, levels: Sequence[int], guesses: Sequence[int]) -> list[int]:
        errors = self._coder.values(list(map(sub, levels, guesses)), [_OLD_LEVEL] * len(guesses))
        return list(map(add, guesses, errors))

    def _code_new_levels(self, track: Track, layout: Layout) -> list[int]:
        levels: list[int] = []
        value, latest, roles = self._coder.value, self._levels, layout.roles
        error, before = 0, OTHER
        for at in range(layout.measured):
            name, role = track.shape[at] if at or not layout.ratios else -1, roles[at]
            guess, carried, table = latest.get(name), 0, _FAR_LEVEL
            if guess is None:
                guess = levels[-1] if role == before else usual_level(layout, at, self._dialect)
            elif role == before:
                # A satellite that is noisier than the one before on one signal is so on the next.
                carried, table = error, _NEAR_LEVEL
            miss = carried + value(track.levels[at] - guess - carried, table)
            levels.append(guess + miss)
            latest[name], error, before = guess + miss, (miss + 1) >> 1, role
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
        residual = self._coder.residual
        rate = residual(track.rate >> bits[0], scale_for(_USUAL_RATE >> bits[0])) << bits[0]
        scale = scale_for(_USUAL_ACCELERATION >> bits[1])
        return rate, residual(track.acceleration >> bits[1], scale) << bits[1]

    def _code_surprise(self, which: int, value: int, guess: int, bits: int) -> int:
        rounded = guess + self._surprises[which] + (1 << bits >> 1) >> bits
        value = rounded + self._coder.number((value >> bits) - rounded, _SURPRISES[which]) << bits
        if self._anchor.commons[0].level:
            self._surprises[which] = value - guess
        return value

    def _code_changes(
        self, shape: Shape, offsets: list[int], coarse: list[int], old: Model, rate: int
    ) -> None:
        """The offsets that the old track has, by its prediction."""
        track, layout, value = old.track, old.layout, self._coder.value
        indices = range(len(shape)) if shape == track.shape else [*map(shape.index, track.shape)]
        lead = expected = old.lead(self._age_ms)
        if layout.ratios:
            at = indices[0]
            lead = offsets[at] = self._code_surprise(2, offsets[at], expected, coarse[at])
        predicted = old.predict(self._age_ms, expected, lead)
        for at in layout.rates if layout.ratios else ():
            predicted[at] = track.offsets[at] + counts(rate - track.rate, layout.sizes[at])
        end = len(indices)
        rest = [offsets[at] for at in indices[layout.measured :]]
        if not value(rest != predicted[layout.measured :], _REST_CHANGED):
            end = layout.measured
            for at, guess in zip(indices[end:], predicted[end:], strict=True):
                offsets[at] = guess
        sources = {at: (source, quarters) for at, source, quarters in old.links}
        for nth in range(bool(layout.ratios), end):
            at, guess, level = indices[nth], predicted[nth], track.levels[nth]
            if nth in sources:
                source, quarters = sources[nth]
                guess += (offsets[indices[source]] - predicted[source]) * quarters + 2 >> 2
            bits = coarse[at]
            guess = guess + (1 << bits >> 1) >> bits
            scale = 2 * (level - bits) + _CHANGE_SCALES[layout.roles[nth]]
            table = bell(scale if 3 < scale < MAX_SCALE else 3 if scale <= 3 else MAX_SCALE)
            offsets[at] = guess + value((offsets[at] >> bits) - guess, table) << bits

    def _code_waits(self, waits: Sequence[int], indicators: list[int]) -> list[int]:
        """Locks that show the same indicator have mostly begun together."""
        coder, coded = self._coder, []
        for wait, indicator in zip(waits, indicators, strict=False):
            if not wait_unit(self._dialect.lock_bounds, indicator):
                coded.append(0)
                continue
            if (former := self._waits.get(indicator)) is not None:
                wait = former + coder.number(wait - former, _WAIT_CHANGE)
            else:
                wait = coder.number(wait, _WAIT) if coder.value(wait > 0, _EITHER) else 0
            coded.append(within(wait, MAX_WAIT, "a wait"))
            self._waits[indicator] = wait
        return coded
