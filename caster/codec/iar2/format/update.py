"""Codes a group's satellites at one epoch against its anchor, and against nothing else."""

from collections.abc import Collection, Sequence
from operator import add, itemgetter, sub

from caster.codec.ans import Coder, Context, Reader, Table, Writer, choice, within
from caster.codec.iar2.format.anchor import (
    LEAD,
    MAX_LEVEL,
    Anchor,
    Layout,
    Model,
    age_class,
    counts,
    layout_of,
    tables_at,
)
from caster.codec.iar2.format.cold import ColdValues
from caster.codec.iar2.format.quantities import MAX_ID, RATE, Observed, SlotList
from caster.codec.iar2.format.slot_lists import MAX_QUANTITIES, SlotListCoder
from caster.codec.iar2.format.syntax import MAX_TRACKS

MAX_COMMON = 1 << 56  # µm of the receiver's clock, or µm/s

_SAME, _ABSENT, _OTHER_SLOTS = range(3)
_EXCEPTIONS, _IRREGULAR = 1, 2
_MARKS = choice(128, 100, 40)
_TRACK_STATE = choice(70, 200)
_ANOTHER = choice(300)
_OTHER_VALUE, _GO_ON = choice(400), choice(512)
_NEW_ID = Context("id", 4, signed=False)
_GAP = Context("gap between exceptions", 5, signed=False)
_EXCEPTION = Context("exception", 2)


# A satellite set against the anchor: its values in their steps, the model of those quantities
# that the anchor has, and the residuals of these.
Measured = tuple[Observed, Sequence[int], Model | None, list[int]]


def measure(
    anchor: Anchor, models: dict[int, Model], satellites: list[Observed], age_ms: int
) -> list[Measured] | None:
    """None if a value is no multiple of its step."""
    measured: list[Measured] = []
    for satellite in satellites:
        slots, counted = satellite.slots, satellite.values
        model = models.get(satellite.id)
        same = model is not None and ((own := model.track.slots) is slots or own == slots)
        if stepped := model.layout.stepped if model and same else _stepped(anchor, slots):
            counted = [*counted]
            for at, step in stepped:
                if counted[at] % step:
                    return None
                counted[at] //= step
        if model is None:
            residuals = []
        elif same:
            residuals = [*map(sub, counted, model.predict(age_ms, counted[0]))]
        else:
            model = model.narrowed(slots)
            known = [counted[slots.index(name)] for name in model.track.slots]
            residuals = [*map(sub, known, model.predict(age_ms, known[0]))] if known else []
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
    layout, lead_part, rate_part = None, 0, 0
    for satellite, _, model, rest in measured:
        if model is None:
            irregular = True
            continue
        if model.is_part or len(rest) != len(satellite.slots):
            irregular = True
        if clock or drift:
            if model.layout is not layout:
                layout = model.layout
                lead_part, rate_part = _common_parts(layout, clock, drift)
            rest = rest.copy()
            if lead_part:
                rest[0] -= lead_part
            if rate_part:
                for at in model.layout.rates:
                    rest[at] -= rate_part
        if model.links:
            whole, rest = rest, rest.copy()
            for at, source, quarters in model.links:
                rest[at] -= whole[source] * quarters + 2 >> 2
        noise += model.pick_noisy(rest)
        keys += model.keys
        if any(model.pick_quiet(rest)):
            levels = model.track.levels
            exceptions += [(start + at, r) for at, r in enumerate(rest) if r and not levels[at]]
        start += len(rest)
    writer.value(_EXCEPTIONS * bool(exceptions) | _IRREGULAR * irregular, _MARKS)
    if irregular:
        _code_slot_lists(
            writer, anchor, {satellite.id: satellite.slots for satellite, *_ in measured}
        )
    writer.values(noise, _tables(keys, age_ms))
    if exceptions:
        _code_exceptions(writer, exceptions)
    if irregular:
        cold = ColdValues(writer, anchor.header.dialect, anchor.steps)
        for satellite, counted, model, _ in measured:
            known = model.track.slots if model else ()
            if known != satellite.slots:
                cold.code(satellite.slots, list(counted), known)


def read_update(
    reader: Reader, anchor: Anchor, models: dict[int, Model], age_ms: int
) -> list[Observed]:
    marks = reader.value(0, _MARKS)
    if not marks & _IRREGULAR:
        return _read_predicted(reader, anchor, models.values(), age_ms, marks)
    slot_lists = _code_slot_lists(reader, anchor, {})
    present = [
        models[i] if models[i].track.slots == slots else models[i].narrowed(slots)
        for i, slots in slot_lists.items()
        if i in models
    ]
    predicted = _read_predicted(reader, anchor, present, age_ms, marks)
    return _complete(reader, anchor, slot_lists, predicted)


def _read_predicted(
    reader: Reader, anchor: Anchor, models: Collection[Model], age_ms: int, marks: int
) -> list[Observed]:
    """The quantities that the anchor has."""
    keys = _common_keys(anchor)
    for model in models:
        keys += model.keys
    noise = reader.values((), _tables(keys, age_ms))
    clock, drift = noise[0] << anchor.commons[0].shift, noise[1] << anchor.commons[1].shift
    within(max(abs(clock), abs(drift)), MAX_COMMON, "the size of the clock")
    exceptions = _code_exceptions(reader, [])[::-1] if marks & _EXCEPTIONS else None
    satellites = []
    start, taken = 0, 2
    layout, lead_part, rate_part = None, 0, 0
    for model in models:
        rest = noise[taken : (taken := taken + len(model.keys))] + model.zeros
        if model.unsort:
            rest = [*model.unsort(rest)]
        if exceptions:
            while exceptions and exceptions[-1][0] < start + len(rest):
                at, value = exceptions.pop()
                rest[at - start] = value
            start += len(rest)
        for at, source, quarters in model.links:
            rest[at] += rest[source] * quarters + 2 >> 2
        if clock or drift:
            if model.layout is not layout:
                layout = model.layout
                lead_part, rate_part = _common_parts(layout, clock, drift)
            if lead_part:
                rest[0] += lead_part
            if rate_part:
                for at in model.layout.rates:
                    rest[at] += rate_part
        values = [*map(add, model.predict(age_ms, None, rest[0]), rest)] if rest else []
        for at, step in model.layout.stepped:
            values[at] *= step
        satellites.append(Observed(model.track.id, model.track.slots, values))
    return satellites


def _complete(
    reader: Reader, anchor: Anchor, slot_lists: dict[int, SlotList], predicted: list[Observed]
) -> list[Observed]:
    """Adds the quantities and satellites that the anchor lacks."""
    cold = ColdValues(reader, anchor.header.dialect, anchor.steps)
    found = {satellite.id: satellite for satellite in predicted}
    satellites = []
    for satellite_id, slots in slot_lists.items():
        satellite = found.get(satellite_id) or Observed(satellite_id, (), ())
        if satellite.slots != slots:
            known = dict(zip(satellite.slots, satellite.values, strict=True))
            values = [known.get(name, 0) for name in slots]
            stepped = _stepped(anchor, slots)
            for at, step in stepped:
                values[at] //= step
            cold.code(slots, values, satellite.slots)
            for at, step in stepped:
                values[at] *= step
            satellite = Observed(satellite_id, slots, values)
        satellites.append(satellite)
    return satellites


def _stepped(anchor: Anchor, slots: SlotList) -> list[tuple[int, int]]:
    return layout_of(anchor.header.dialect, slots, anchor.steps, 0).stepped


def _common_keys(anchor: Anchor) -> list[int]:
    clock, drift = anchor.commons
    return [LEAD * (MAX_LEVEL + 1) + clock.level, RATE * (MAX_LEVEL + 1) + drift.level]


def _tables(keys: list[int], age_ms: int) -> Sequence[Table]:
    """For two keys or more."""
    tables: Sequence[Table] = itemgetter(*keys)(tables_at(age_class(age_ms)))
    return tables


def _common_parts(layout: Layout, clock: int, drift: int) -> tuple[int, int]:
    """What the receiver's clock adds to the lead, and to each rate."""
    return (
        counts(clock, layout.sizes[0]) if clock and layout.ratios else 0,
        counts(drift, layout.sizes[-1]) if drift and layout.rates else 0,
    )


def _code_slot_lists(
    coder: Coder, anchor: Anchor, wanted: dict[int, SlotList]
) -> dict[int, SlotList]:
    """The satellites that are there, with their slot lists, in the order of ids."""
    slot_lists = SlotListCoder(
        coder, anchor.header.dialect, [track.slots for track in anchor.tracks]
    )
    coded = {}
    for track in anchor.tracks:
        slots = wanted.get(track.id)
        state = _ABSENT if slots is None else _SAME if slots == track.slots else _OTHER_SLOTS
        state = coder.value(state, _TRACK_STATE)
        if state == _OTHER_SLOTS:
            coded[track.id] = slot_lists.code(slots or (), track.slots, may_be_same=False)
        elif state == _SAME:
            coded[track.id] = track.slots
    new = [satellite_id for satellite_id in reversed(wanted) if satellite_id not in coded]
    for _ in range(MAX_TRACKS):
        if not coder.value(bool(new), _ANOTHER):
            break
        satellite_id = within(coder.number(new.pop() if new else 0, _NEW_ID), MAX_ID, "an id")
        coded[satellite_id] = slot_lists.code(wanted.get(satellite_id, ()), anchor.tracks[-1].slots)
    return dict(sorted(coded.items()))


def _code_exceptions(coder: Coder, wanted: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The residuals, by index, of quantities that should have had none. Many come in equal runs."""
    coded: list[tuple[int, int]] = []
    at, value = -1, 0
    while len(coded) < MAX_QUANTITIES:
        given_at, given = wanted[len(coded)] if wanted else (0, 0)
        at += 1 + coder.number(given_at - at - 1, _GAP)
        if not coded or coder.value(given != value, _OTHER_VALUE):
            value = coder.number(given, _EXCEPTION)
        coded.append((at, value))
        if not coder.value(len(coded) < len(wanted), _GO_ON):
            break
    return coded
