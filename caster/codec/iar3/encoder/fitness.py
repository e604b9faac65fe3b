"""Tells a base that iar3 cannot carry, and which method can."""

from math import inf

from caster.rtcm3 import numbers
from caster.rtcm3.frame import Frame
from caster.stream import Message

# A base may send its observations only every 30 s, and other things in between.
_PATIENCE = 35.0
# So many changes of position, each within so many seconds of the last, are a moving base.
_MOVES, _MOVE_GAP = 3, 12.0
_UBLOX_MOVING_BASE = 4072

_RTCM2 = "iar3 cannot carry RTCM 2: use the method iar2"
_SSR = "iar3 cannot carry SSR, and the base sends no observations: use the method iar2"
_POOR = "iar3 needs code and phase, from MSM3 to MSM7 or 1001 to 1012: use the method iar2"
_MOVING = "iar3 cannot carry a moving base: use the method iar2"


class Fitness:
    """Times are the epochs' own."""

    def __init__(self) -> None:
        self._time = 0.0
        self._carried = False
        self._unfit: tuple[str, float] | None = None  # why nothing is carried, and since when
        self._moves, self._moved = 0, -inf
        self._unplaced_since: float | None = None

    @property
    def moving(self) -> bool:
        return self._moves >= _MOVES and self._time - self._moved <= _MOVE_GAP

    def refusal(self, *, ended: bool) -> str | None:
        """`ended` says that no more will come."""
        since = self._unplaced_since
        if self.moving or (since is not None and self._time - since > _PATIENCE):
            return _MOVING
        if self._unfit is None:
            return None
        reason, since = self._unfit
        sure = reason == _RTCM2 or self._time - since > _PATIENCE or (ended and not self._carried)
        return reason if sure else None

    def advance(self, time: float, *, carried: bool, placed: bool) -> None:
        self._time = time
        if carried:
            self._carried, self._unfit = True, None
        if placed:
            self._unplaced_since = None

    def moved(self, time: float) -> None:
        self._moves = self._moves + 1 if time - self._moved <= _MOVE_GAP else 1
        self._moved = time

    def skipped(self, message: Message, time: float) -> None:
        number = message.number
        if not isinstance(message, Frame):
            reason = _RTCM2
        elif number == numbers.IGS_SSR or number in numbers.RTCM_SSR:
            reason = _SSR
        elif number in numbers.MSM:
            reason = _POOR
        else:
            if number == _UBLOX_MOVING_BASE and self._unplaced_since is None:
                self._unplaced_since = time
            return
        self._unfit = reason, self._unfit[1] if self._unfit else time
