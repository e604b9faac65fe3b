"""Taking satellites and signals out of a message of observations, and leaving the rest as it is."""

from collections.abc import Callable
from dataclasses import replace

from caster import rtcm2, rtcm3
from caster.gnss.system import Satellite
from caster.rtcm2.observations import code_of, satellite_of
from caster.rtcm3 import legacy, msm, numbers, signals
from caster.stream import Message

# Whether to keep a signal, given as a RINEX 3 code; "" for one that has no name.
Wanted = Callable[[Satellite, str], bool]

_L1_ONLY_STEP = 2  # 1004 without L2 is 1002, and so on


def select(message: Message, wanted: Wanted) -> Message | None:
    """The message with the wanted signals alone; None if it had only others."""
    if not isinstance(message, rtcm3.Frame):
        return _select_rtcm2(message, wanted)
    if message.number in numbers.MSM:
        return _select_msm(message, wanted)
    return _select_legacy(message, wanted)


def emptied(message: Message) -> Message:
    """A message of the same epoch with nothing in it, which can close that epoch."""
    if not isinstance(message, rtcm3.Frame):
        # RTCM 2 has the flag only beside a satellite, so the message is said again.
        return message
    if message.number in numbers.MSM:
        parsed = msm.parse(message)
        return msm.build(with_cells(parsed, [], {name: [] for name in parsed.columns}))
    return legacy.build(replace(legacy.parse(message), satellites=[], spare_bits=0, padding=b""))


def _select_msm(frame: rtcm3.Frame, wanted: Wanted) -> rtcm3.Frame | None:
    message = msm.parse(frame)
    ids, codes = message.satellite_ids, signals.SIGNAL_CODES[message.system]
    satellites = [signals.satellite_of(message.system, number) for number in ids]
    kept = {
        (index, signal): cell
        for cell, (index, signal) in enumerate(message.cells)
        if wanted(satellites[index], codes.get(signal, ""))
    }
    if len(kept) == len(message.cells):
        return frame
    if not kept:
        return None
    rows = sorted({index for index, _ in kept})
    columns = {
        field.name: [message.columns[field.name][place] for place in places]
        for fields, places in ((msm.SATELLITE_FIELDS, rows), (msm.CELL_FIELDS, kept.values()))
        for field in fields[message.kind]
    }
    cells = [(ids[index], signal) for index, signal in kept]
    return msm.build(with_cells(message, cells, columns))


def with_cells(
    message: msm.Msm, cells: list[tuple[int, int]], columns: dict[str, list[int]]
) -> msm.Msm:
    """That message's header over other data. `cells` has satellite id and signal id, in order."""
    satellite_ids = sorted({satellite_id for satellite_id, _ in cells})
    signal_ids = sorted({signal for _, signal in cells})
    present, cell_mask = set(cells), 0
    for satellite_id in satellite_ids:
        for signal in signal_ids:
            cell_mask = cell_mask << 1 | ((satellite_id, signal) in present)
    return replace(
        message,
        satellite_mask=sum(1 << (64 - satellite_id) for satellite_id in satellite_ids),
        signal_mask=sum(1 << (32 - signal) for signal in signal_ids),
        cell_mask=cell_mask,
        columns=columns,
        spare_bits=0,
        padding=b"",
    )


def _select_legacy(frame: rtcm3.Frame, wanted: Wanted) -> rtcm3.Frame | None:
    """L2 is written against L1, so L1 stays wherever L2 does."""
    message = legacy.parse(frame)
    rows, any_l2 = [], False
    for row in message.satellites:
        satellite = legacy.satellite_of(message.system, row["satellite"])
        l2 = "l2_signal" in row and wanted(satellite, legacy.l2_code_of(message.system, row))
        if l2 or wanted(satellite, legacy.l1_code_of(row)):
            rows.append(row if l2 or "l2_signal" not in row else row | legacy.NO_L2)
            any_l2 |= l2
    if rows == message.satellites and (any_l2 or not rows or "l2_signal" not in rows[0]):
        return frame
    if not rows:
        return None
    number = message.number - (_L1_ONLY_STEP if "l2_signal" in rows[0] and not any_l2 else 0)
    return legacy.build(replace(message, number=number, satellites=rows, spare_bits=0, padding=b""))


def _select_rtcm2(message: rtcm2.Message, wanted: Wanted) -> rtcm2.Message | None:
    content = rtcm2.parse(message)
    items = [i for i in content.items if wanted(satellite_of(i), code_of(content, i))]
    if len(items) == len(content.items):
        return message
    return rtcm2.build(replace(content, items=items)) if items else None
