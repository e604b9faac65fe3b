"""One taker of a stream. Writing to it never blocks, and what waits for it is bounded."""

import asyncio
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

from caster.gnss.geodesy import Geodetic
from caster.links.link import describe
from caster.links.sockets import Connection
from caster.ntrip.chunks import chunk
from caster.ntrip.gga import GgaReader

MAX_BACKLOG = 65_536  # bytes in our memory; the kernel holds about as much again
MAX_TALK_RATE = 262_144  # bytes a second that are read from a peer
HALF_CLOSED_IDLE = 5.0  # seconds
_READ_SIZE = 4096


class Language(Protocol):
    """How a receiver takes messages, and how it tells where it is."""

    def wrap(self, messages: Sequence[bytes]) -> Sequence[bytes]: ...

    def feed(self, data: bytes) -> Geodetic | None: ...


class _Plain(GgaReader):
    def wrap(self, messages: Sequence[bytes]) -> Sequence[bytes]:
        return messages


class Peer(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.mount = ""
        self.agent = ""
        self.user: str | None = None  # the one whose password it gave
        self.tls = False
        self.since = time.monotonic()
        self.place: Geodetic | None = None  # the latest that it told
        self.bytes = 0
        self.dropped = 0
        # Told the size of each write, or None for one that was dropped.
        self.tally: Callable[[int | None], None] = lambda _: None
        self.on_heard: Callable[[bytes], None] = lambda _: None
        self.language: Language = _Plain()
        self._reason: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    @property
    def closed(self) -> bool:
        return self._reason.done()

    def write(self, data: bytes) -> bool:
        """Whether `data` is on its way. It is taken whole or not at all."""
        return self.write_messages(lambda: [data])

    def write_messages(self, make: Callable[[], Sequence[bytes]]) -> bool:
        """Like `write`, but the messages are made only if there is room for them."""
        if self.closed:
            return False
        if not self._has_room():
            self.drop()
            return False
        messages = self.language.wrap(make())
        self._send_all(messages)
        size = sum(map(len, messages))
        self.bytes += size
        self.tally(size)
        return True

    def drop(self) -> None:
        """Count a write that was left out."""
        self.dropped += 1
        self.tally(None)

    def is_behind(self, allowed: int) -> bool:
        """Whether a port is known to hold more than so many bytes that its device has not taken."""
        return False

    def close(self, reason: str) -> None:
        if not self.closed:
            self._reason.set_result(reason)

    def when_closed(self, callback: Callable[[], object]) -> None:
        self._reason.add_done_callback(lambda _: callback())

    def hear(self, data: bytes) -> None:
        self.place = self.language.feed(data) or self.place
        self.on_heard(data)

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

    def _send_all(self, messages: Sequence[bytes]) -> None:
        self._send(b"".join(messages))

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
