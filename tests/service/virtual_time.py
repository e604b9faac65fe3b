"""An event loop that skips its waits: real sockets on loopback, and an hour in a few seconds.

Work takes no time on this clock, so what a test sees does not depend on the machine's load.
"""

import asyncio
import functools
import selectors
from unittest.mock import patch

_START = 1000.0


class _Selector(selectors.DefaultSelector):
    now = _START
    threads = 0
    grain = 0.0

    def select(self, timeout=None):
        if self.threads and timeout != 0:
            return super().select(None)
        events = super().select(0)
        if not events:
            self.now += timeout and max(timeout, self.grain)
        return events


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, *arguments):
        def done(_):
            self._selector.threads -= 1

        self._selector.threads += 1
        future = super().run_in_executor(*arguments)
        future.add_done_callback(done)
        return future


def spend(seconds):
    """Stands for work that blocks the loop."""
    asyncio.get_running_loop()._selector.now += seconds


def coarsen(seconds):
    """Every wait takes at least so long from now on, so that one round serves many timers."""
    asyncio.get_running_loop()._selector.grain = seconds


def in_virtual_time(function):
    """Makes a plain function of an asynchronous one."""

    @functools.wraps(function)
    def run(*arguments, **options):
        selector = _Selector()
        with (
            patch("time.monotonic", lambda: selector.now),
            asyncio.Runner(loop_factory=lambda: _Loop(selector)) as runner,
        ):
            try:
                return runner.run(function(*arguments, **options))
            finally:
                # The runner's own end waits for a thread that the loop does not know of.
                selector.threads += 1

    return run
