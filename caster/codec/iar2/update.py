"""Codes a group's satellites at one epoch against its anchor, and against nothing else."""

from collections.abc import Sequence
from operator import add, floordiv, mod, mul, sub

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
)
from caster.codec.iar2.channels import MAX_ID, RATE, Observed, Shape
from caster.codec.iar2.cold import ColdValues
from caster.codec.iar2.shapes import MAX_CHANNELS, Shapes
from caster.codec.iar2.syntax import MAX_TRACKS

_SAME, _ABSENT, _RESHAPED = range(3)
_EXCEPTIONS, _IRREGULAR = 1, 2
_MARKS = choice(128, 100, 40)
_TRACK_STATE = choice(70, 200)
_ANOTHER = choice(300)
_NEW_ID = Context("id", 4, signed=False)
_GAP = Context("gap between exceptions", 5, signed=False)
_EXCEPTION = Context("exception", 2)


# A satellite set against the anchor: its values in their steps, the model of those of its channels
# that the anchor has, and the residuals of these.
Measured = tuple[Observed, Sequence[int], Model | None, list[int]]


def measure(
    anchor: Anchor, models: dict[int, Model], satellites: list[Observed], age_ms: int
) -> list[Measured] | None:
    """None if a value is no multiple of its step."""
    measured: list[Measured] = []
    for satellite in satellites:
        shape, counted = satellite.shape, satellite.values
        model = models.get(satellite.id)
        same = model is not None and model.track.shape == shape
        if steps := model.layout.steps if model and same else _steps(anchor, shape):
            if any(map(mod, counted, steps)):
                return None
            counted = list(map(floordiv, counted, steps))
        residuals = []
        if model:
            known = counted
            if not same:
                model = model.reshaped(shape)
                known = [counted[shape.index(name)] for name in model.track.shape]
            predicted = model.predict(age_ms, model.lead(age_ms), known[0] if known else 0)
            residuals = list(map(sub, known, predicted))
        measured.append((satellite, counted, model, residuals))
    return measured


def write_update(
    writer: Writer,
    anchor: Anchor,
    measured: list[Measured],
    age_ms: int,
    common: tuple[int, int],
) -> None:
    """`measured` is in the order of ids. `common` is in the units that the anchor gives for it."""
    clock, drift = common[0] << anchor.commons[0].shift, common[1] << anchor.commons[1].shift
    noise, keys = list(common), _common_keys(anchor)
    exceptions: list[tuple[int, int]] = []
    irregular, start = len(measured) != len(anchor.tracks), 0
    for satellite, _, model, residuals in measured:
        if model is None or model.is_part or model.track.shape != satellite.shape:
            irregular = True
        if model is None:
            continue
        rest = residuals.copy()
        if clock or drift:
            _add_common(rest, model, clock, drift, -1)
        for at, source, quarters in model.links[::-1]:
            rest[at] -= rest[source] * quarters + 2 >> 2
        noise += model.pick_noisy(rest)
        keys += model.keys
        if any(model.pick_quiet(rest)):
            levels = model.track.levels
            exceptions += [(start + at, r) for at, r in enumerate(rest) if r and not levels[at]]
        start += len(rest)
    writer.value(_EXCEPTIONS * bool(exceptions) | _IRREGULAR * irregular, _MARKS)
    if irregular:
        _code_shapes(writer, anchor, {satellite.id: satellite.shape for satellite, *_ in measured})
    writer.values(noise, map(tables_at(age_class(age_ms)).__getitem__, keys))
    if exceptions:
        _code_exceptions(writer, exceptions)
    if irregular:
        cold = ColdValues(writer, anchor.header.dialect, anchor.steps)
        for satellite, counted, model, _ in measured:
            cold.code(satellite.shape, list(counted), model.track.shape if model else ())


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
    noise = reader.values((), map(tables_at(age_class(age_ms)).__getitem__, keys))
    clock, drift = noise[0] << anchor.commons[0].shift, noise[1] << anchor.commons[1].shift
    exceptions = _code_exceptions(reader, []) if marks & _EXCEPTIONS else []
    satellites = []
    start, taken = 0, 2
    for model in present:
        rest = model.spread(noise[taken : (taken := taken + len(model.keys))])
        for at, value in exceptions:
            if 0 <= at - start < len(rest):
                rest[at - start] = value
        start += len(rest)
        for at, source, quarters in model.links:
            rest[at] += rest[source] * quarters + 2 >> 2
        if clock or drift:
            _add_common(rest, model, clock, drift, 1)
        expected = model.lead(age_ms)
        values = map(add, model.predict(age_ms, expected, expected + rest[0] if rest else 0), rest)
        if model.layout.steps and not marks & _IRREGULAR:
            values = map(mul, values, model.layout.steps)
        satellites.append(Observed(model.track.id, model.track.shape, list(values)))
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
