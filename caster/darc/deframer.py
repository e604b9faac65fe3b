"""Tells data from parity, and holds blocks back while the vertical code may yet fill a hole."""

from collections import deque
from dataclasses import dataclass

from caster.darc.block import Bic, nearest_bic
from caster.darc.frames import LONGEST_FRAME, FrameTracker, FrameType, Layout, Role
from caster.darc.sync import Slot
from caster.darc.vertical import PROTECTED_ROWS, repair_rows

# Wrong bits allowed in a BIC: to serve as a hint of the place, and to tell data from parity
# where the place does not.
_HINT, _GUESS = 1, 4


@dataclass(slots=True)
class Row:
    slot: Slot
    is_parity: bool | None  # None if neither its BIC nor its place tells
    repaired: bool = False

    @property
    def is_hole(self) -> bool:
        """Whether it may be data that we cannot read. Parity passes every check that data does."""
        return self.is_parity is None or not (self.is_parity or self.slot.good)


class Deframer:
    def __init__(self) -> None:
        self.frame: FrameType | None = None  # the latest type that the BICs left no doubt about
        self._tracker = FrameTracker()
        self._recent: deque[Row] = deque(maxlen=LONGEST_FRAME)
        self._held: deque[Row] = deque()

    def add(self, slot: Slot) -> Row:
        """Take the next slot, and say at once what it is. Call `settle` after each."""
        self._tracker.step()
        row = Row(slot, self._is_parity(slot))
        self._recent.append(row)
        self._held.append(row)
        if slot.good and (layout := self._tracker.layout):
            self.frame = layout.name
        return row

    def _is_parity(self, slot: Slot) -> bool | None:
        if hint := nearest_bic(slot.bic, _HINT):
            self._tracker.observe(hint, sure=slot.good and hint == slot.bic)
        verdict = self._tracker.is_parity()
        if slot.good and (guess := nearest_bic(slot.bic, _GUESS)):
            by_bic = guess is Bic.PARITY
            return by_bic if verdict in (None, by_bic) else None
        return verdict

    def flush(self) -> list[Row]:
        settled = self.settle(ended=True)
        self._tracker = FrameTracker()
        self._recent.clear()
        return settled

    def settle(self, *, ended: bool = False) -> list[Row]:
        """The rows, in order, that nothing still to come can change."""
        layout, place = self._tracker.layout, self._tracker.place
        if layout and layout.name == "C":
            for row in self._held:
                row.is_parity = False
            ended = True
        elif layout and place is not None and (ended or place == len(layout) - 1):
            self._repair(layout, place)
            ended = True
        held, settled = self._held, []
        while held and (ended or not held[0].is_hole or len(held) > LONGEST_FRAME):
            settled.append(held.popleft())
        return settled

    def _repair(self, layout: Layout, latest_place: int) -> None:
        if not any(row.is_hole for row in self._held):
            return
        by_place = dict(zip(range(latest_place, -1, -1), reversed(self._recent), strict=False))
        for place, unsure in by_place.items():
            if unsure.is_parity is None:
                unsure.is_parity = layout.places[place][1] is Role.PARITY
        rows = {
            index: by_place[place] for index, place in enumerate(layout.rows) if place in by_place
        }
        bodies = [
            rows[index].slot.body if index in rows else 0 for index in range(len(layout.rows))
        ]
        bad = set(range(len(bodies))) - {index for index, row in rows.items() if row.slot.good}
        for index, body in repair_rows(bodies, bad).items():
            if row := rows.get(index):
                row.slot.body, row.slot.good, row.slot.slipped = body, True, False
                row.is_parity, row.repaired = index >= PROTECTED_ROWS, True
