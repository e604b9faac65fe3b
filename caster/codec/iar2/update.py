"""Codes a group's satellites at one epoch against its anchor, and against nothing else."""

from collections.abc import Sequence
from operator import add, floordiv, mod, mul, sub
from typing import NamedTuple

from caster.codec.ans import Coder, Context, Reader, Writer, choice, within
from caster.codec.iar2.anchor import (
    LEAD,
    MAX_LEVEL,
    Anchor,
    Model,
    age_class,
    counts,
    layout_of,
    tables_at,
)  # fmt: skip
from caster.codec.iar2.channels import MAX_ID, RATE, Observed, Shape
from caster.codec.iar2.shapes import MAX_CHANNELS, ColdValues, Shapes
from caster.codec.iar2.syntax import MAX_TRACKS

_SAME, _ABSENT, _RESHAPED = range(3)
_EXCEPTIONS, _IRREGULAR = 1, 2
_MARKS = choice(128, 100, 40)
_TRACK_STATE = choice(70, 200)
_ANOTHER = choice(300)
_NEW_ID = Context("id", 4, signed=False)
_GAP = Context("gap between exceptions", 5, signed=False)
_EXCEPTION = Context("exception", 2)


class Measured(NamedTuple):
    """A satellite, set against the anchor."""

    satellite: Observed
    steps: list[int]  # its values, each in the step of its kind
    model: Model | None  # of those of its channels that the anchor has
    residuals: list[int]  # of these


def measure(
    anchor: Anchor, models: dict[int, Model], satellites: list[Observed], age_ms: int
) -> list[Measured] | None:
    """None if a value is no multiple of its step."""
    measured = []
    for satellite in satellites:
        satellite_id, shape, values = satellite
        model = models.get(satellite_id)
        same = model is not None and model.track.shape == shape
        steps = model.layout.steps if model and same else _steps(anchor, shape)
        if steps and any(map(mod, values, steps)):
            return None
        known = counted = list(map(floordiv, values, steps) if steps else values)
        residuals = []
        if model:
            if not same:
                model = model.reshaped(shape)
                known = [counted[shape.index(name)] for name in model.track.shape]
            predicted = model.predict(age_ms, model.lead(age_ms), known[0] if known else 0)
            residuals = list(map(sub, known, predicted))
        measured.append(Measured(satellite, counted, model, residuals))
    return measured


def write_update(
    writer: Writer,
    anchor: Anchor,
    measured: list[Measured],
    age_ms: int,
    common: tuple[int, int],
) -> None:
    """`measured` is in the order of ids. `common` is in the units that the anchor gives for it."""
    tables = tables_at(age_class(age_ms))
    clock, drift = (value << c.shift for value, c in zip(common, anchor.commons, strict=True))
    noise: list[int] = []
    keys: list[int] = []
    exceptions: list[tuple[int, int]] = []
    start = 0
    for _, _, model, residuals in measured:
        if model is None:
            continue
        rest = residuals.copy()
        _add_common(rest, model, clock, drift, -1)
        for at, source, quarters in reversed(model.links):
            rest[at] -= rest[source] * quarters + 2 >> 2
        own = [rest[at] for at in model.noisy]
        if len(rest) - rest.count(0) != len(own) - own.count(0):
            levels = model.track.levels
            exceptions += [(start + at, r) for at, r in enumerate(rest) if r and not levels[at]]
        noise += own
        keys += model.keys
        start += len(rest)
    shapes = {m.satellite.id: m.satellite.shape for m in measured}
    irregular = list(shapes.items()) != [(track.id, track.shape) for track in anchor.tracks]
    writer.value(_EXCEPTIONS * bool(exceptions) | _IRREGULAR * irregular, _MARKS)
    if irregular:
        _code_shapes(writer, anchor, shapes)
    writer.values([*common, *noise], [tables[key] for key in _common_keys(anchor) + keys])
    if exceptions:
        _code_exceptions(writer, exceptions)
    if irregular:
        cold = ColdValues(writer, anchor.header.dialect, anchor.steps)
        for satellite, counted, model, _ in measured:
            cold.code(satellite.shape, counted, model.track.shape if model else ())


def read_update(reader: Reader, models: dict[int, Model], age_ms: int) -> list[Observed]:
    anchor = next(iter(models.values())).anchor
    marks = reader.value(0, _MARKS)
    present: Sequence[Model] = list(models.values())
    if marks & _IRREGULAR:
        shapes = _code_shapes(reader, anchor, {})
        present = [
            models[i] if models[i].track.shape == shape else models[i].reshaped(shape)
            for i, shape in shapes.items()
            if i in models
        ]
    keys = _common_keys(anchor)
    for model in present:
        keys += model.keys
    noise = iter(reader.values((), map(tables_at(age_class(age_ms)).__getitem__, keys)))
    clock, drift = next(noise) << anchor.commons[0].shift, next(noise) << anchor.commons[1].shift
    exceptions = _code_exceptions(reader, []) if marks & _EXCEPTIONS else []
    satellites = []
    start = 0
    for model in present:
        track = model.track
        rest = [0] * len(track.shape)
        for at, value in zip(model.noisy, noise):  # noqa: B905 - each track takes its share
            rest[at] = value
        for at, value in exceptions:
            if 0 <= at - start < len(rest):
                rest[at - start] = value
        start += len(rest)
        for at, source, quarters in model.links:
            rest[at] += rest[source] * quarters + 2 >> 2
        _add_common(rest, model, clock, drift, 1)
        expected = model.lead(age_ms)
        values = map(add, model.predict(age_ms, expected, expected + rest[0] if rest else 0), rest)
        if model.layout.steps and not marks & _IRREGULAR:
            values = map(mul, values, model.layout.steps)
        satellites.append(Observed(track.id, track.shape, list(values)))
    return _complete(reader, anchor, shapes, satellites) if marks & _IRREGULAR else satellites


def _complete(
    reader: Reader, anchor: Anchor, shapes: dict[int, Shape], predicted: list[Observed]
) -> list[Observed]:
    """Adds the channels and satellites that the anchor lacks."""
    cold = ColdValues(reader, anchor.header.dialect, anchor.steps)
    found = {s.id: dict(zip(s.shape, s.values, strict=True)) for s in predicted}
    satellites = []
    for satellite_id, shape in shapes.items():
        known = found.get(satellite_id, {})
        values = [known.get(name, 0) for name in shape]
        cold.code(shape, values, known)
        if steps := _steps(anchor, shape):
            values = list(map(mul, values, steps))
        satellites.append(Observed(satellite_id, shape, values))
    return satellites


def _steps(anchor: Anchor, shape: Shape) -> list[int] | None:
    return layout_of(anchor.header.dialect, shape, anchor.steps, 0).steps


def _common_keys(anchor: Anchor) -> list[int]:
    clock, drift = anchor.commons
    return [LEAD * (MAX_LEVEL + 1) + clock.level, RATE * (MAX_LEVEL + 1) + drift.level]


def _add_common(residuals: list[int], model: Model, clock: int, drift: int, sign: int) -> None:
    layout = model.layout
    if clock and layout.ratios:
        residuals[0] += sign * counts(clock, layout.sizes[0])
    if drift and layout.rates:
        change = sign * counts(drift, layout.sizes[-1])
        for at in layout.rates:
            residuals[at] += change


def _code_shapes(coder: Coder, anchor: Anchor, wanted: dict[int, Shape]) -> dict[int, Shape]:
    """The satellites that are there, with their shapes, in the order of ids."""
    shapes = Shapes(coder, anchor.header.dialect, (track.shape for track in anchor.tracks))
    coded = {}
    for track in anchor.tracks:
        shape = wanted.get(track.id)
        state = _ABSENT if shape is None else _SAME if shape == track.shape else _RESHAPED
        state = coder.value(state, _TRACK_STATE)
        if state == _RESHAPED:
            coded[track.id] = shapes.code(shape or (), track.shape, may_be_same=False)
        elif state == _SAME:
            coded[track.id] = track.shape
    new = [satellite_id for satellite_id in reversed(wanted) if satellite_id not in coded]
    for _ in range(MAX_TRACKS):
        if not coder.value(bool(new), _ANOTHER):
            break
        satellite_id = within(coder.number(new.pop() if new else 0, _NEW_ID), MAX_ID, "an id")
        coded[satellite_id] = shapes.code(wanted.get(satellite_id, ()), anchor.tracks[-1].shape)
    return dict(sorted(coded.items()))


def _code_exceptions(coder: Coder, wanted: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The residuals, by index, of channels that should have had none. Many come in equal runs."""
    coded: list[tuple[int, int]] = []
    at, value = -1, 0
    while len(coded) < MAX_CHANNELS:
        given_at, given = wanted[len(coded)] if wanted else (0, 0)
        at += 1 + coder.number(given_at - at - 1, _GAP)
        if not coded or coder.value(given != value, choice(400)):
            value = coder.number(given, _EXCEPTION)
        coded.append((at, value))
        if not coder.value(len(coded) < len(wanted), choice(512)):
            break
    return coded
