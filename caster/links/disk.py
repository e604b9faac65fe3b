"""Files, kept off the event loop: a disk may be slow, full or gone."""

import asyncio
import os
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from caster import host
from caster.links.link import describe
from caster.links.peer import Peer

MAX_FILE_BACKLOG = 1 << 20  # bytes
FLUSH_TIMEOUT = 2.0  # seconds that a stop waits for the disk

Result = TypeVar("Result")


class DiskThread:
    """Runs calls in turn. Unlike an executor's thread, it holds up no exit when one hangs."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._work, name="disk", daemon=True).start()

    def submit(self, call: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._calls.put((call, future))
        return future

    async def call(self, call: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self.submit(call))

    def finish(self, last: Callable[[], object]) -> Future[object]:
        future = self.submit(last)
        self._calls.put(None)
        return future

    def _work(self) -> None:
        for call, future in iter(self._calls.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except Exception as error:
                    future.set_exception(error)


class FilePeer(Peer):
    """Appends to a file, and drops what the disk has no time for."""

    def __init__(self, path: Path, disk: DiskThread) -> None:
        super().__init__(str(path))
        self._path = path
        self._disk = disk
        self._loop = asyncio.get_running_loop()
        # These belong to the disk's thread.
        self._descriptor: int | None = None
        self._written = 0
        self._failed = False
        disk.submit(lambda: self._append(b""))

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def _has_room(self) -> bool:
        return self.bytes - self._written <= MAX_FILE_BACKLOG

    def _send(self, data: bytes) -> None:
        self._disk.submit(lambda: self._append(data))

    def _append(self, data: bytes) -> None:
        if self._failed:
            return
        done = 0
        try:
            if self._descriptor is None:
                flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | host.O_BINARY
                self._descriptor = os.open(self._path, flags, 0o666)
            while done < len(data):
                done += os.write(self._descriptor, data[done:])
            self._written += done
        except OSError as error:
            self._failed = True
            self._take_back(done)
            self._loop.call_soon_threadsafe(self.close, describe(error))

    def _take_back(self, size: int) -> None:
        """So that a full disk leaves no half message."""
        if size and self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, os.fstat(self._descriptor).st_size - size)


@asynccontextmanager
async def append_to(path: Path) -> AsyncIterator[FilePeer]:
    disk = DiskThread()
    peer = FilePeer(path, disk)
    try:
        yield peer
    finally:
        await asyncio.wait([asyncio.wrap_future(disk.finish(peer.release))], timeout=FLUSH_TIMEOUT)
