"""Tasks whose faults stay their own: one that fails is logged and started again."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

RESTART_DELAY = 1.0  # seconds

_log = structlog.get_logger()


class Supervised:
    """Runs `job` until it returns or `stop` is called. `context` goes into the log of a fault."""

    def __init__(self, job: Callable[[], Awaitable[object]], **context: object) -> None:
        self._task = asyncio.create_task(self._run(job, context))

    async def stop(self) -> None:
        # Before Python 3.12, a time-out that fires at the same moment can swallow a cancellation.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=RESTART_DELAY)

    @staticmethod
    async def _run(job: Callable[[], Awaitable[object]], context: dict[str, object]) -> None:
        while True:
            try:
                await job()
            except Exception:
                _log.exception("internal fault; starting the task again", **context)
                await asyncio.sleep(RESTART_DELAY)
            else:
                return
