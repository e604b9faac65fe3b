"""TCP connections that notice a dead peer, and listening ports that own their connections."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from caster.links.acceptor import Acceptor, Tls
from caster.links.link import LinkError
from caster.links.url import Address

CONNECT_TIMEOUT = 5.0  # seconds
DEAD_PEER_TIMEOUT = 30  # seconds for which a peer may acknowledge nothing


class Connection(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @property
    def peer(self) -> str:
        name = self.writer.get_extra_info("peername")
        return str(Address(*name[:2])) if name else "unknown"

    @property
    def is_tls(self) -> bool:
        return self.writer.get_extra_info("sslcontext") is not None

    @property
    def descriptor(self) -> int:
        """-1 if the peer is gone already."""
        held = self.writer.get_extra_info("socket")
        return -1 if held is None else int(held.fileno())

    def set_option(self, level: int, option: int, value: int) -> None:
        with suppress(OSError):  # the peer may be gone already
            if held := self.writer.get_extra_info("socket"):
                held.setsockopt(level, option, value)

    def close(self) -> None:
        """A graceful close would wait for ever on a peer that does not read."""
        if self.is_tls and self.writer.is_closing():
            return  # that close has a time-out, and asyncio's TLS does not bear a second one
        if self.writer.transport.get_write_buffer_size():
            self.writer.transport.abort()
        else:
            self.writer.close()


def _watched(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Connection:
    connection = Connection(reader, writer)
    connection.set_option(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    timers = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_USER_TIMEOUT": DEAD_PEER_TIMEOUT * 1000}
    for name, value in timers.items():
        if hasattr(socket, name):
            connection.set_option(socket.IPPROTO_TCP, getattr(socket, name), value)
    return connection


@asynccontextmanager
async def connect(address: Address, tls: ssl.SSLContext | None = None) -> AsyncIterator[Connection]:
    """The name is resolved each time, since a caster may move."""
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT):
            streams = await asyncio.open_connection(*address, ssl=tls, happy_eyeballs_delay=0.25)
    except TimeoutError:
        raise LinkError(f"no connection within {CONNECT_TIMEOUT:g} s") from None
    except UnicodeError:
        raise LinkError("the host name is not valid") from None
    connection = _watched(*streams)
    try:
        # Calling a free local port again and again ends in a call from that very port.
        ours, theirs = map(connection.writer.get_extra_info, ("sockname", "peername"))
        if ours == theirs:
            raise LinkError("connection refused")
        yield connection
    finally:
        connection.close()


class Port:
    """Runs `serve` for each connection, and closes the connection when that ends."""

    def __init__(
        self,
        address: Address,
        serve: Callable[[Connection], Awaitable[None]],
        tls: Tls = lambda: None,
    ) -> None:
        self.address = address
        self._serve = serve
        self._acceptor = Acceptor(
            lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), self._accept), tls
        )
        self._tasks: set[asyncio.Task[None]] = set()

    async def bind(self) -> None:
        """Start serving, or raise `LinkError`."""
        if self._acceptor.port is None:
            await self._acceptor.bind(self.address)

    def close(self) -> None:
        self._acceptor.close()
        for task in self._tasks:
            task.cancel()

    async def run(self) -> None:
        """Serve until cancelled."""
        try:
            await self.bind()
            await asyncio.Event().wait()
        finally:
            self.close()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = _watched(reader, writer)
        if self._acceptor.port is None:
            connection.close()
            return
        task = asyncio.create_task(self._run(connection))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: connection.close())

    async def _run(self, connection: Connection) -> None:
        with suppress(OSError):
            await self._serve(connection)
