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

    def take(self, job: Job) -> None:
        """Call `job` in a round of its own. One that waits already keeps its place."""
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._next)
        self._waiting[job] = None

    def _next(self) -> None:
        job = next(iter(self._waiting))
        del self._waiting[job]
        if self._waiting:
            asyncio.get_running_loop().call_soon(self._next)
        job()
