"""Messages 1001 to 1004 and 1009 to 1012 as channels, with whole phases and a whole L2 code."""

from itertools import accumulate

from caster.bits import Field
from caster.codec.iar2.channels import (
    CODE,
    EXTRA,
    FLAG,
    KINDS,
    LOCK,
    MESSAGE_ID,
    PART,
    PHASE,
    SIGNAL_BITS,
    SPARE,
    STRENGTH,
    WHOLE,
    WHOLE_PLACE,
    Dialect,
    Header,
    Observed,
    Order,
    Usual,
    by_place,
    observed,
    place,
    slot,
)  # fmt: skip
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS
from caster.rtcm3 import Frame, legacy, numbers
from caster.rtcm3.msm import invalid
from caster.stream import Message

_SLOTS = {
    f"l{signal + 1}_{name}": slot(kind, signal)
    for signal in (0, 1)
    for name, kind in (
        ("phase", PHASE), ("code", CODE), ("strength", STRENGTH), ("lock", LOCK), ("signal", FLAG),
    )
} | {"channel": slot(FLAG, WHOLE), "ambiguity": slot(EXTRA, WHOLE)}  # fmt: skip
_POSITION = slot(SPARE, WHOLE)  # of the satellite in its message; all are 0 in order of number

_PHASE_PM = 500_000_000
_PHASES_PER_CODE = 40
# These are sent less the L1 code, of which one count is so many of theirs.
_RELATIVE = {"l1_phase": _PHASES_PER_CODE, "l2_phase": _PHASES_PER_CODE, "l2_code": 1}
# DF013 counts 24 steps each of 1, 2, 4, 8 and 16 s, then steps of 32 s, and stops at 937 s.
_LOCK_BOUNDS = (*accumulate((1000 << (step // 24) for step in range(126)), initial=0), 937_000)


def _channels(fields: tuple[Field, ...]) -> list[tuple[int, str, int, int | None]]:
    """Each field's slot, name, multiple of the L1 code, and mark of an invalid value."""
    return sorted(
        (_SLOTS[f.name], f.name, per_code, invalid(f) if per_code else None)
        for f in fields[1:]
        for per_code in [_RELATIVE.get(f.name, 0)]
    )


_CHANNELS = {number: _channels(fields) for number, fields in legacy.SATELLITE_FIELDS.items()}


def split(frame: Frame, rank: int, clock_ms: int, order: Order) -> tuple[Header, list[Observed]]:
    """A `DataError` for a frame that would not come out the same again."""
    message = legacy.parse(frame)
    dialect = DIALECTS[message.number]
    if message.time >= dialect.period_ms or message.padding or message.spare_bits or frame.reserved:
        raise DataError("the time is out of range, or there is more than the fields")
    at = place(rank, message.more)
    ids = [fields["satellite"] + 1 for fields in message.satellites]
    positions = [0] * len(ids) if ids == sorted(set(ids)) else order.ranks(ids)
    satellites = []
    for satellite_id, position, fields in zip(ids, positions, message.satellites, strict=True):
        code = fields["l1_code"]
        channels = {
            name: fields[field] + per_code * code
            for name, field, per_code, none in _CHANNELS[message.number]
            if fields[field] != none
        }
        channels[_POSITION], channels[WHOLE_PLACE] = position, at
        satellites.append(observed(satellite_id, channels))
    header = Header(dialect, message.station, message.flags, dialect.offset(message.time, clock_ms))
    return header, satellites or [observed(MESSAGE_ID, {WHOLE_PLACE: at})]


def _join(header: Header, time: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    number = header.dialect.number
    messages: list[tuple[int, Message]] = []
    for rank, more, own in by_place(satellites):
        listed = sorted((s.values[-2], s.id, s) for s in own if s.id % PART != MESSAGE_ID)
        fields = [_fields(number, satellite) for _, _, satellite in listed]
        message = legacy.Legacy(number, header.station, time, more, header.flags, fields)
        messages.append((rank, legacy.build(message)))
    return messages


def _fields(number: int, satellite: Observed) -> dict[str, int]:
    channels = dict(zip(satellite.shape, satellite.values, strict=True))
    code = channels[_SLOTS["l1_code"]]
    fields = {
        field: channels[name] - per_code * code if none is None or name in channels else none
        for name, field, per_code, none in _CHANNELS[number]
    }
    fields["satellite"] = satellite.id % PART - 1
    return fields


def _size(name: int, _variant: int) -> int:
    return _PHASE_PM if name >> SIGNAL_BITS == PHASE else _PHASE_PM * _PHASES_PER_CODE


def _dialect(number: int, system: System) -> Dialect:
    names = [*(name for name, *_ in _CHANNELS[number]), _POSITION, WHOLE_PLACE]
    cell_kinds, whole_kinds = (
        tuple(kind for kind in KINDS if slot(kind, signal) in names) for signal in (0, WHOLE)
    )
    period_ms = DAY_MS if system is System.GLONASS else WEEK_MS
    middle = 15_000_000 if system is System.GLONASS else 7_500_000
    usual = Usual(middle, middle // 2, 180, 3)
    return Dialect(
        number, system, period_ms, cell_kinds, whole_kinds, _size, 1, _join, usual, _LOCK_BOUNDS
    )


DIALECTS = {number: _dialect(number, system) for number, system in numbers.LEGACY.items()}
