"""Spreads a burst of work over rounds of the event loop.

All bases send at the top of the second. Encoded in one round, their epochs would hold up the
channel's clock, the HTTP front and each other's packets until the last was done.
"""

import asyncio
from collections.abc import Callable

Job = Callable[[], object]


class Turns:
    def __init__(self) -> None:
        self._waiting: dict[Job, None] = {}  # oldest first
        self._timer: asyncio.TimerHandle | None = None

    def take(self, job: Job) -> None:
        """Call `job` in a round of its own. One that waits already keeps its place."""
        self._waiting[job] = None
        if self._timer is None:
            self._schedule()

    def _schedule(self) -> None:
        # As a timer it runs after those that are due, so one station's packets leave before the
        # next station is encoded.
        loop = asyncio.get_running_loop()
        self._timer = loop.call_at(loop.time(), self._next)

    def _next(self) -> None:
        job = next(iter(self._waiting))
        del self._waiting[job]
        try:
            job()
        finally:
            self._timer = None
            if self._waiting:
                self._schedule()
