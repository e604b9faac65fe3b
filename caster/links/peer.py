"""One taker of a stream. Writing to it never blocks, and what waits for it is bounded."""

import asyncio
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from caster.gnss.geodesy import Geodetic
from caster.links.link import describe
from caster.links.sockets import Connection
from caster.ntrip.chunks import chunk
from caster.ntrip.gga import GgaReader

MAX_BACKLOG = 65_536  # bytes in our memory; the kernel holds about as much again
MAX_TALK_RATE = 262_144  # bytes a second that are read from a peer
HALF_CLOSED_IDLE = 5.0  # seconds
_READ_SIZE = 4096


class Peer(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.mount = ""
        self.agent = ""
        self.since = time.monotonic()
        self.place: Geodetic | None = None  # from its latest GGA
        self.bytes = 0
        self.dropped = 0
        # Told the size of each write, or None for one that was dropped.
        self.tally: Callable[[int | None], None] = lambda _: None
        self._gga = GgaReader()
        self._reason: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    @property
    def closed(self) -> bool:
        return self._reason.done()

    def write(self, data: bytes) -> bool:
        """Whether `data` is on its way. It is taken whole or not at all."""
        return self.write_made(lambda: data)

    def write_made(self, make: Callable[[], bytes]) -> bool:
        """Like `write`, but the bytes are made only if there is room for them."""
        if self.closed:
            return False
        if not self._has_room():
            self.dropped += 1
            self.tally(None)
            return False
        data = make()
        self._send(data)
        self.bytes += len(data)
        self.tally(len(data))
        return True

    def close(self, reason: str) -> None:
        if not self.closed:
            self._reason.set_result(reason)

    def when_closed(self, callback: Callable[[], object]) -> None:
        self._reason.add_done_callback(lambda _: callback())

    def hear(self, data: bytes) -> None:
        self.place = self._gga.feed(data) or self.place

    async def attend(self, reader: asyncio.StreamReader | None = None) -> str:
        """Listen to the peer until it is closed, by either side. Returns the reason."""
        listening = asyncio.create_task(self._listen(reader)) if reader else None
        try:
            return await asyncio.shield(self._reason)
        finally:
            self.close("the link was stopped")
            if listening:
                listening.cancel()

    @abstractmethod
    def _has_room(self) -> bool: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        try:
            while data := await reader.read(_READ_SIZE):
                self.hear(data)
                await asyncio.sleep(len(data) / MAX_TALK_RATE)
            await self._after_last_byte()
        except OSError as error:
            self.close(describe(error))

    async def _after_last_byte(self) -> None:
        self.close("closed by the peer")


class SocketPeer(Peer):
    """One that falls behind is dropped: it can connect again, and then gets fresh data."""

    def __init__(
        self, connection: Connection, *, chunked: bool = False, max_backlog: int = MAX_BACKLOG
    ) -> None:
        super().__init__(connection.peer)
        self.overrun = False
        self._transport = connection.writer.transport
        self._chunked = chunked
        self._max_backlog = max_backlog
        # Left alone, the kernel would keep megabytes, which is an hour of corrections.
        connection.set_option(socket.SOL_SOCKET, socket.SO_SNDBUF, max_backlog // 2)

    def _has_room(self) -> bool:
        if self._transport.is_closing():
            self.close("closed by the peer")
        elif self._transport.get_write_buffer_size() > self._max_backlog:
            self.overrun = True
            self.close(f"the peer does not read: more than {self._max_backlog} bytes were waiting")
        return not self.closed

    def _send(self, data: bytes) -> None:
        self._transport.write(chunk(data) if self._chunked else data)


class ClientPeer(SocketPeer):
    """One that called us. Like netcat, it may close its own half and go on reading."""

    async def _after_last_byte(self) -> None:
        # Only a write tells that from a peer that has gone.
        written = None
        while written != self.bytes:
            written = self.bytes
            await asyncio.sleep(HALF_CLOSED_IDLE)
        self.close("closed by the peer")
