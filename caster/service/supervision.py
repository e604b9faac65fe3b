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


class Alarm:
    """Calls `action` with the time whenever `deadline` has come. Both use the monotonic clock."""

    def __init__(
        self,
        deadline: Callable[[], float | None],
        action: Callable[[float], object],
        **context: object,
    ) -> None:
        self._deadline = deadline
        self._action = action
        self._context = context
        self._timer: asyncio.TimerHandle | None = None
        self._stopped = False

    def update(self) -> None:
        """For when the deadline may have come nearer. `action` must bear being called early."""
        deadline = self._deadline()
        if deadline is None or self._stopped:
            return
        # A timer that is due must stay: set anew in every round of the loop, it would never ring.
        deadline = max(deadline, asyncio.get_running_loop().time())
        if self._timer is None or deadline < self._timer.when():
            self._set(deadline)

    def stop(self) -> None:
        self._stopped = True
        if self._timer:
            self._timer.cancel()

    def _set(self, deadline: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_at(deadline, self._ring)

    def _ring(self) -> None:
        self._timer = None
        now = asyncio.get_running_loop().time()
        try:
            self._action(now)
        except Exception:
            _log.exception("internal fault; going on", **self._context)
            self._set(now + RESTART_DELAY)
        else:
            self.update()


def every_second(action: Callable[[float], object], **context: object) -> Supervised:
    async def tick() -> None:
        while True:
            await asyncio.sleep(1)
            action(asyncio.get_running_loop().time())

    return Supervised(tick, **context)
