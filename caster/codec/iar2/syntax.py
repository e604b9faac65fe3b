"""Codes an anchor: by itself, or as a bridge, which is its difference from the one before.

Each routine both writes and reads. It takes the value to be written, for which a reader passes a
blank, and returns what was coded.
"""

from bisect import bisect_left
from collections.abc import Sequence

from caster.codec.ans import MAX_SCALE, Coder, Context, bell, choice, scale_for, within
from caster.codec.iar2.anchor import (
    MAX_COMMON_SHIFT,
    MAX_LEVEL,
    MAX_WAIT,
    OTHER,
    Anchor,
    Common,
    Layout,
    Model,
    Track,
    coarse_bits,
    counts,
    layout_of,
    motion_bits,
    usual_level,
    wait_unit,
)  # fmt: skip
from caster.codec.iar2.channels import (
    MAX_ID,
    MEASURED,
    PHASE,
    SIGNAL_BITS,
    Header,
    Shape,
)  # fmt: skip
from caster.codec.iar2.dialects import DIALECTS
from caster.codec.iar2.shapes import ColdValues, Shapes
from caster.gnss.time import WEEK_MS

MAX_TRACKS = 32
MAX_STEP = 4096
MAX_AGE_MS = 120_000
MAX_VALUE = 1 << 44

_BLANK_TRACK = Track(0, (), 0, (), 0, 0, (), ())
BLANK = Anchor(Header(DIALECTS[0], 0, 0, 0), 0, (1,) * len(MEASURED), (Common(), Common()), {}, [])

_RARELY = choice(100)
_SOMETIMES = choice(300)
_EITHER = choice(512)
_FLAG_BITS = 24
_THREE_FLAGS = choice(*[18] * 7)
_OFFSET = Context("time offset", 4)
_USUAL_SECONDS = 10
# By role: what to add to twice the level, for the scale of the change in an offset.
_CHANGE_SCALES = -1, -1, -6, 0, 1
_AGE = Context("seconds between anchors", 3, signed=False)
_STEP = Context("step", 3, signed=False)
_TRACKS = Context("tracks", 2, signed=False)
ID_GAP = Context("gap between ids", 2, signed=False)
_VARIANT = Context("variant", 0)
_WAIT = Context("wait", 3, signed=False)
_WAIT_CHANGE = Context("change of a wait", 0)
_USUAL_RATE, _USUAL_ACCELERATION = 400_000_000, 60_000  # µm/s and µm/s²
_CHANGES = Context("change of rate", 4), Context("change of acceleration", 3), Context("lead", 3)


def code_anchor(
    coder: Coder, anchor: Anchor = BLANK, old: dict[int, Model] | None = None
) -> Anchor:
    """`old` is the models of the anchor before, for a bridge."""
    before = next(iter(old.values())).anchor if old else BLANK
    if old:
        header = before.header
        seconds = (anchor.time - before.time) % WEEK_MS // 1000
        usual = not coder.value(seconds != _USUAL_SECONDS, _SOMETIMES)
        age_ms = 1000 * (_USUAL_SECONDS if usual else coder.number(seconds, _AGE))
        age_ms += _code_ms(coder, anchor.time - before.time)
        time = (before.time + within(age_ms, MAX_AGE_MS, "a bridge's span")) % WEEK_MS
    else:
        header, age_ms = _code_header(coder, anchor.header), 0
        time = (1000 * coder.bits(anchor.time // 1000, 20) + _code_ms(coder, anchor.time)) % WEEK_MS
    steps = before.steps
    if coder.value(anchor.steps != steps, _RARELY if old else _EITHER):
        steps = tuple(_code_step(coder, step) for step in anchor.steps)
    clock, drift = (_code_common(coder, *pair) for pair in zip(anchor.commons, before.commons))
    listed = _code_shapes(coder, header, anchor.tracks, before.tracks)
    links = before.links
    if not old or coder.value(anchor.links != links, _SOMETIMES):
        links = _code_links(coder, anchor.links, [shape for _, shape in listed])
    coded = Anchor(header, time, steps, (clock, drift), links, [])
    tracks = _Tracks(coder, coded, age_ms)
    models = old if old and steps == before.steps else {}
    for at, (track_id, shape) in enumerate(listed):
        given = anchor.tracks[at] if anchor.tracks else _blank(track_id, shape)
        coded.tracks.append(tracks.code(given, models.get(track_id)))
    return coded


def _blank(track_id: int, shape: Shape) -> Track:
    zeros = [0] * len(shape)
    return Track(track_id, shape, 0, zeros, 0, 0, zeros, zeros)


def _code_ms(coder: Coder, time: int) -> int:
    return coder.bits(time % 1000, 10) if coder.value(time % 1000 > 0, _RARELY) else 0


def _code_header(coder: Coder, header: Header) -> Header:
    index = within(coder.bits(DIALECTS.index(header.dialect), 6), len(DIALECTS) - 1, "a dialect")
    station = coder.bits(header.station, 12) if coder.value(header.station > 0, _EITHER) else 0
    flags = offset_ms = 0
    for shift in range(0, _FLAG_BITS, 3):
        flags |= coder.value(header.flags >> shift & 7, _THREE_FLAGS) << shift
    if coder.value(header.offset_ms != 0, _RARELY):
        offset_ms = 1000 * coder.number(header.offset_ms // 1000, _OFFSET)
        offset_ms += _code_ms(coder, header.offset_ms)
    return Header(DIALECTS[index], station, flags, offset_ms)


def _code_step(coder: Coder, step: int) -> int:
    if not coder.value(step > 1, _EITHER):
        return 1
    return 2 + within(coder.number(step - 2, _STEP), MAX_STEP - 2, "a step")


def _code_common(coder: Coder, common: Common, before: Common) -> Common:
    if not coder.value(common != before, _SOMETIMES):
        return before
    level = within(
        before.level + coder.residual(common.level - before.level, 8), MAX_LEVEL, "level"
    )
    shift = before.shift + coder.residual(common.shift - before.shift, 6)
    return Common(level, within(shift, MAX_COMMON_SHIFT, "a unit"))


def _code_shapes(
    coder: Coder, header: Header, tracks: list[Track], old: list[Track]
) -> list[tuple[int, Shape]]:
    wanted, before = ([(track.id, track.shape) for track in each] for each in (tracks, old))
    if old and not coder.value(wanted != before, _SOMETIMES):
        return before
    shapes, old_shapes = Shapes(coder, header.dialect, (track.shape for track in old)), dict(before)
    listed: list[tuple[int, Shape]] = []
    track_id, shape = -1, _BLANK_TRACK.shape
    for at in range(1 + within(coder.number(len(wanted) - 1, _TRACKS), MAX_TRACKS - 1, "tracks")):
        given_id, given_shape = wanted[at] if wanted else (0, ())
        track_id += 1 + coder.number(given_id - track_id - 1, ID_GAP)
        shape = shapes.code(given_shape, old_shapes.get(track_id, shape))
        listed.append((within(track_id, MAX_ID, "an id"), shape))
    return listed


def link_sources(shapes: list[Shape]) -> dict[int, list[int]]:
    """For each slot that can have a link, the slots that it can be linked to, the nearest first."""
    names = sorted({name for shape in shapes for name in shape if name >> SIGNAL_BITS in MEASURED})
    if names and names[0] >> SIGNAL_BITS == PHASE:
        del names[0]
    sources = {
        name: [other for other in reversed(names[:at]) if not (other ^ name) >> SIGNAL_BITS]
        for at, name in enumerate(names)
    }
    return {name: earlier for name, earlier in sources.items() if earlier}


def _code_links(
    coder: Coder, links: dict[int, tuple[int, int]], shapes: list[Shape]
) -> dict[int, tuple[int, int]]:
    coded = {}
    for name, sources in link_sources(shapes).items():
        if coder.value(name in links, _EITHER):
            source, quarters = links.get(name, (sources[0], 0))
            nth = coder.bits(sources.index(source), (len(sources) - 1).bit_length())
            quarters = 1 + coder.value(quarters - 1, choice(250, 200, 400, 40, 30))
            coded[name] = sources[within(nth, len(sources) - 1, "a link")], quarters
    return coded


class _Tracks:
    """Codes an anchor's tracks in turn, each with what the earlier ones have shown."""

    def __init__(self, coder: Coder, anchor: Anchor, age_ms: int) -> None:
        self._coder = coder
        self._anchor = anchor
        self._dialect = anchor.header.dialect
        self._age_ms = age_ms
        self._cold = ColdValues(coder, self._dialect, anchor.steps)
        self._variant = 0
        self._levels: dict[int, int] = {}  # the latest by slot...
        self._waits: dict[int, int] = {}  # the latest by indicator
        # The clock changes all tracks alike: the last surprise in rate, acceleration and lead.
        self._surprises = [0, 0, 0]

    def code(self, track: Track, old: Model | None) -> Track:
        variant = 0
        if self._dialect.variants > 1:
            variant = old.track.variant if old else self._variant
            variant += self._coder.number(track.variant - variant, _VARIANT)
            self._variant = within(variant, self._dialect.variants - 1, "a variant")
        if old and old.track.shape != track.shape:
            old = old.reshaped(track.shape)
        layout = layout_of(self._dialect, track.shape, self._anchor.steps, variant)
        levels = self._code_levels(track, layout, old)
        rate, acceleration = self._code_motion(track, layout, levels, old)
        coarse = [coarse_bits(level) for level in levels]
        offsets = list(track.offsets)
        if old:
            self._code_changes(track.shape, offsets, coarse, old, rate)
        if not old or old.track.shape != track.shape:
            known = old.track.shape if old else ()
            self._cold.code(track.shape, offsets, known, variant, rate, coarse)
        largest = max(map(abs, (rate, acceleration, *offsets)))
        within(largest, MAX_VALUE, "the size of a value")
        waits = self._code_waits(track.waits, [offsets[at] for at in layout.locks])
        return Track(track.id, track.shape, variant, levels, rate, acceleration, offsets, waits)

    def _code_levels(self, track: Track, layout: Layout, old: Model | None) -> list[int]:
        former = dict(zip(old.track.shape, old.track.levels, strict=True)) if old else {}
        measured = bisect_left(layout.roles, OTHER, lo=1) if layout.roles[0] != OTHER else 0
        levels, value, latest = [], self._coder.value, self._levels
        error, before = 0, OTHER
        for at, (name, role) in enumerate(zip(track.shape[:measured], layout.roles)):
            carried = 0
            if name in former:
                guess, scale = former[name], 3
            elif (role, name) in latest:
                # A satellite that is noisier than the one before on one signal is so on the next.
                carried = error if role == before else 0
                guess, scale = latest[role, name] + carried, 4 if role == before else 5
            elif role == before:
                guess, scale = levels[-1], 5
            else:
                guess, scale = usual_level(layout, at, self._dialect), 5
            level = guess + value(track.levels[at] - guess, bell(scale))
            error, before = (level - guess + carried + 1) >> 1, role
            levels.append(level)
            latest[role, name] = level
        # The other channels are nearly always quiet, and then take one flag together.
        rest = [former.get(name, 0) for name in track.shape[measured:]]
        if value(list(track.levels[measured:]) != rest, _RARELY):
            errors = [level - guess for level, guess in zip(track.levels[measured:], rest)]
            errors = self._coder.values(errors, [bell(3)] * len(rest))
            rest = [guess + error for guess, error in zip(rest, errors, strict=True)]
        levels += rest
        within(min(levels), MAX_LEVEL, "a level")
        within(max(levels), MAX_LEVEL, "a level")
        return levels

    def _code_motion(
        self, track: Track, layout: Layout, levels: list[int], old: Model | None
    ) -> tuple[int, int]:
        if not layout.ratios:
            return 0, 0
        bits = motion_bits(levels[0], layout.sizes[0])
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
        value = rounded + self._coder.number((value >> bits) - rounded, _CHANGES[which]) << bits
        if self._anchor.commons[0].level:
            self._surprises[which] = value - guess
        return value

    def _code_changes(
        self, shape: Shape, offsets: list[int], coarse: list[int], old: Model, rate: int
    ) -> None:
        """The offsets that the old track has, by its prediction."""
        indices = [shape.index(name) for name in old.track.shape]
        lead = expected = old.lead(self._age_ms)
        first = 0
        if old.layout.ratios:
            at, first = indices[0], 1
            lead = offsets[at] = self._code_surprise(2, offsets[at], expected, coarse[at])
        predicted = old.predict(self._age_ms, expected, lead)
        for at in old.layout.rates if old.layout.ratios else ():
            predicted[at] = old.track.offsets[at] + counts(
                rate - old.track.rate, old.layout.sizes[at]
            )
        sources = {at: (source, quarters) for at, source, quarters in old.links}
        value, roles = self._coder.value, old.layout.roles
        for nth, level in enumerate(old.track.levels):
            if nth < first:
                continue
            at, guess = indices[nth], predicted[nth]
            if nth in sources:
                source, quarters = sources[nth]
                guess += (offsets[indices[source]] - predicted[source]) * quarters + 2 >> 2
            bits = coarse[at]
            guess = guess + (1 << bits >> 1) >> bits
            scale = max(3, 2 * (level - bits) + _CHANGE_SCALES[roles[nth]]) if level else 1
            offsets[at] = (
                guess + value((offsets[at] >> bits) - guess, bell(min(scale, MAX_SCALE))) << bits
            )

    def _code_waits(self, waits: Sequence[int], indicators: list[int]) -> list[int]:
        """Locks that show the same indicator have mostly begun together."""
        coded = []
        for wait, indicator in zip(waits, indicators, strict=False):
            if not wait_unit(self._dialect.lock_bounds, indicator):
                coded.append(0)
                continue
            if indicator in self._waits:
                wait = self._waits[indicator] + self._coder.number(
                    wait - self._waits[indicator], _WAIT_CHANGE
                )
            else:
                wait = (
                    self._coder.number(wait, _WAIT) if self._coder.value(wait > 0, _EITHER) else 0
                )
            coded.append(within(wait, MAX_WAIT, "a wait"))
            self._waits[indicator] = wait
        return coded
