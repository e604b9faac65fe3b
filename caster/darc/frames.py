"""The four frame types, and how a receiver tells its place in one from the BICs."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Literal

from caster.darc.block import Bic

FrameType = Literal["A0", "A1", "B", "C"]


class Role(Enum):
    PROTECTED = auto()  # data under the vertical code
    REAL_TIME = auto()  # data outside it
    PARITY = auto()


@dataclass(frozen=True)
class Layout:
    name: FrameType
    places: tuple[tuple[Bic, Role], ...]

    def __len__(self) -> int:
        return len(self.places)

    def places_of(self, role: Role) -> list[int]:
        return [place for place, (_, its_role) in enumerate(self.places) if its_role is role]

    @cached_property
    def rows(self) -> list[int]:
        """The places of the vertical code's rows, from top to bottom."""
        return self.places_of(Role.PROTECTED) + self.places_of(Role.PARITY)

    @cached_property
    def masks(self) -> dict[Bic, int]:
        """For each BIC, a bit for every place that has it."""
        masks = dict.fromkeys(Bic, 0)
        for place, (bic, _) in enumerate(self.places):
            masks[bic] |= 1 << place
        return masks


_ONE, _TWO, _THREE = (((bic, Role.PROTECTED),) for bic in (Bic.ONE, Bic.TWO, Bic.THREE))
_PARITY = ((Bic.PARITY, Role.PARITY),)
_A_DATA = 60 * _THREE + 70 * _TWO + 60 * _ONE
# Where these groups stand, and their BIC, is our reading of the delays that the thesis gives.
_GROUP = 4 * ((Bic.TWO, Role.REAL_TIME),)
_A1_MIX = 20 * _PARITY + _GROUP + 21 * _PARITY + _GROUP + 21 * _PARITY + _GROUP + 20 * _PARITY
_B_MIX = 41 * (2 * _THREE + _PARITY)

LAYOUTS: dict[FrameType, Layout] = {
    "A0": Layout("A0", _A_DATA + 82 * _PARITY),
    "A1": Layout("A1", _A_DATA + _A1_MIX),
    "B": Layout("B", 13 * _ONE + _B_MIX + 13 * _TWO + _B_MIX),
    "C": Layout("C", 272 * ((Bic.THREE, Role.REAL_TIME),)),
}
LONGEST_FRAME = max(map(len, LAYOUTS.values()))


class FrameTracker:
    """Keeps every place, in every frame type, that the latest block could have."""

    def __init__(self) -> None:
        self._candidates = self._anywhere()

    @staticmethod
    def _anywhere() -> list[tuple[Layout, int]]:
        return [(layout, (1 << len(layout)) - 1) for layout in LAYOUTS.values()]

    def step(self) -> None:
        """Another block has come."""
        self._candidates = [
            (layout, (places << 1 | places >> len(layout) - 1) & (1 << len(layout)) - 1)
            for layout, places in self._candidates
        ]

    def observe(self, bic: Bic, *, sure: bool) -> None:
        """The latest block has this BIC. Only a sure one may overthrow what was known."""
        if not self._narrow(bic) and sure:
            self._candidates = self._anywhere()
            self._narrow(bic)

    def _narrow(self, bic: Bic) -> bool:
        narrowed = [
            (layout, left)
            for layout, places in self._candidates
            if (left := places & layout.masks[bic])
        ]
        self._candidates = narrowed or self._candidates
        return bool(narrowed)

    @property
    def layout(self) -> Layout | None:
        return self._candidates[0][0] if len(self._candidates) == 1 else None

    @property
    def place(self) -> int | None:
        """The latest block's place in `layout`. Frame C has no visible start."""
        places = self._candidates[0][1]
        return places.bit_length() - 1 if self.layout and places.bit_count() == 1 else None

    def is_parity(self) -> bool | None:
        """Whether the latest block is vertical parity, or None if it could be either."""
        verdicts = set()
        for layout, places in self._candidates:
            if places & layout.masks[Bic.PARITY]:
                verdicts.add(True)
            if places & ~layout.masks[Bic.PARITY]:
                verdicts.add(False)
        return verdicts.pop() if len(verdicts) == 1 else None
