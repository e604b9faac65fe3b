"""Where a base that calls us meets the source that waits for it."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Protocol

from caster.links.link import LinkError
from caster.ntrip.chunks import Body

# A base whose line has died calls again long before TCP gives up on its old connection.
TAKEOVER_SILENCE = 3.0  # seconds
READ_SIZE = 4096

Stream = AsyncGenerator[bytes, None]


async def read_body(
    reader: asyncio.StreamReader, body: Body, first: bytes = b"", size: int = READ_SIZE
) -> Stream:
    """Ends by raising the reason."""
    data = first
    while True:
        if payload := body.feed(data):
            yield payload
        if not body.check():
            raise LinkError("the peer ended the stream")
        if not (data := await reader.read(size)):
            raise LinkError("closed by the peer")


class Closable(Protocol):
    def close(self) -> None: ...


class _Caller:
    def __init__(self, connection: Closable, stream: Stream) -> None:
        self.connection = connection
        self.stream = stream
        self.heard = time.monotonic()
        self.done = asyncio.Event()


class Inbox:
    """Takes one caller at a time."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.report = report  # tells the source's operator why a caller was turned away
        self.barred_until = 0.0
        self._caller: _Caller | None = None
        self._called = asyncio.Event()

    @property
    def barred(self) -> bool:
        return time.monotonic() < self.barred_until

    @property
    def taken(self) -> bool:
        caller = self._caller
        return caller is not None and time.monotonic() - caller.heard < TAKEOVER_SILENCE

    def heard(self) -> None:
        """The caller has sent something of use, which keeps its place."""
        if self._caller is not None:
            self._caller.heard = time.monotonic()

    async def offer(self, connection: Closable, stream: Stream) -> None:
        """Returns when the source is done with this caller."""
        await self.admit(connection, stream).wait()

    def admit(self, connection: Closable, stream: Stream) -> asyncio.Event:
        """Take the place of any other caller. The event is set when the source is done."""
        self.close()
        self._caller = caller = _Caller(connection, stream)
        self._called.set()
        return caller.done

    @asynccontextmanager
    async def take(self) -> AsyncIterator[Stream]:
        while (caller := self._caller) is None:
            self._called.clear()
            await self._called.wait()
        try:
            yield caller.stream
        finally:
            if caller is self._caller:
                self.close()

    def close(self) -> None:
        if self._caller is not None:
            self._caller.connection.close()
            self._caller.done.set()
            self._caller = None
