"""Blocks to the MPX signal, in a thread of its own so that the event loop keeps its time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

from caster.config import DarcConfig
from caster.config.common import Signal
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS
from caster.darc.subcarrier import SAMPLE_BYTES
from caster.service.supervision import Supervised

MAX_WAITING = 1.0  # seconds of blocks for the modulator, and of the signal for each output

_MAX_WAITING_BYTES = BLOCK_BYTES * round(MAX_WAITING / BLOCK_SECONDS)


async def require_modem(signal: Signal | None) -> None:
    """Raises a `UsageError` that says how to install it, if it is needed and missing."""
    if signal == "mpx":
        # Importing numpy takes a while, in which a running channel must go on.
        await asyncio.to_thread(import_module, "caster.modem")


class Modulation:
    def __init__(self, section: DarcConfig, deliver: Callable[[bytes], None]) -> None:
        self.max_backlog = round(MAX_WAITING * section.sample_rate) * SAMPLE_BYTES
        self.dropped_blocks = 0
        self._section = section
        self._deliver = deliver
        self._waiting = b""
        self._arrived = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "modulator")
        self._task = Supervised(self._run, task="modulator")

    def send(self, blocks: bytes) -> None:
        """If the machine is too slow, the oldest blocks go, so that the delay does not grow."""
        waiting = self._waiting + blocks
        self._waiting = waiting[-_MAX_WAITING_BYTES:]
        self.dropped_blocks += (len(waiting) - len(self._waiting)) // BLOCK_BYTES
        self._arrived.set()

    async def stop(self) -> None:
        await self._task.stop()
        self._thread.shutdown(wait=False)

    async def _run(self) -> None:
        from caster.modem import Modulator

        modulator = Modulator(self._section.sample_rate, self._section.level / 100)
        loop = asyncio.get_running_loop()
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            blocks, self._waiting = self._waiting, b""
            self._deliver(await loop.run_in_executor(self._thread, modulator.feed, blocks))
