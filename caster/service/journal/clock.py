"""The time of day on a computer that may not know it, such as a rover without a battery."""

import time

from caster.host import elapsed

EARLIEST = 1_735_689_600  # 2025; a clock that is before it has not been set
MIN_STEP = 30.0  # seconds


class Clock:
    def __init__(self) -> None:
        self._offset = time.time() - elapsed()

    def now(self) -> float:
        return elapsed() + self._offset

    def follow(self, newest_record: float) -> float:
        """Goes to the system's time, or if there is none, on from the newest record.

        Gives the step in seconds, or 0 if it is no more than drift.
        """
        now, system = self.now(), time.time()
        step = (system if system >= EARLIEST else max(now, newest_record)) - now
        self._offset += step
        return step if abs(step) >= MIN_STEP else 0.0
