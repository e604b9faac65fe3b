"""Takes an epoch's observations apart into satellites under headers."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from caster import rtcm2
from caster.codec.iar2.format import legacy, msm, rtk
from caster.codec.iar2.format.quantities import MAX_ID, PART, Dialect, Header, Observed, Order
from caster.errors import DataError, UsageError
from caster.rtcm3 import numbers
from caster.stream import Message


class Split(NamedTuple):
    satellites: dict[Header, list[Observed]]
    ranks: dict[int, int]  # of the messages that were taken, by their index in the epoch


class Splitter:
    """Leaves alone any message that would not come out exactly the same."""

    def __init__(self, max_cells: int) -> None:
        self._msm = msm.MsmSplitter(max_cells)
        self._messages = Order()
        self._satellites: dict[Dialect, Order] = defaultdict(Order)

    def split(self, messages: Sequence[Message], clock_ms: int) -> Split:
        found = [(at, m) for at, m in enumerate(messages) if m.more is not None]
        split = Split({}, {})
        if not found:
            return split
        words: dict[Header, dict[int, tuple[int, rtcm2.Message]]] = defaultdict(dict)
        types = [message.number for _, message in found]
        ranks = self._messages.ranks(types)
        for (index, message), number, rank in zip(found, types, ranks, strict=True):
            try:
                if isinstance(message, rtcm2.Message):
                    words[rtk.header_of(message, clock_ms)][index] = rank, message
                    continue
                if number in numbers.MSM:
                    header, satellites = self._msm.split(message, rank, clock_ms)
                else:
                    order = self._satellites[legacy.DIALECTS[number]]
                    header, satellites = legacy.split(message, rank, clock_ms, order)
                _add(split.satellites.setdefault(header, []), satellites)
            except DataError:
                continue
            split.ranks[index] = rank
        for header, ranked in words.items():
            with suppress(DataError, UsageError):
                order = self._satellites[header.dialect]
                split.satellites[header] = rtk.split(header, [*ranked.values()], clock_ms, order)
                split.ranks.update({index: rank for index, (rank, _) in ranked.items()})
        return split


def _add(known: list[Observed], satellites: list[Observed]) -> None:
    """A satellite that is there already, as when a base splits by signal, gets a further id."""
    if not known and len({satellite.id for satellite in satellites}) == len(satellites):
        known += satellites
        return
    ids = {satellite.id for satellite in known}
    for satellite in satellites:
        while satellite.id in ids:
            satellite.id += PART
        if satellite.id > MAX_ID:
            raise DataError("one satellite comes too often in an epoch")
        ids.add(satellite.id)
    known += satellites
