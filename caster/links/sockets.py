"""TCP connections that notice a dead peer, and listening ports that own their connections."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from caster import host
from caster.links.link import LinkError, describe
from caster.links.url import Address

CONNECT_TIMEOUT = 5.0  # seconds
DEAD_PEER_TIMEOUT = 30  # seconds for which a peer may acknowledge nothing
_ACCEPT_QUEUE = 1024
_WANTED_DESCRIPTORS = 65_536  # the usual 1,024 are fewer than the clients that a listener takes


class Connection(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @property
    def peer(self) -> str:
        name = self.writer.get_extra_info("peername")
        return str(Address(*name[:2])) if name else "unknown"

    def set_option(self, level: int, option: int, value: int) -> None:
        with suppress(OSError):  # the peer may be gone already
            self.writer.get_extra_info("socket").setsockopt(level, option, value)

    def close(self) -> None:
        """A graceful close would wait for ever on a peer that does not read."""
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

    def __init__(self, address: Address, serve: Callable[[Connection], Awaitable[None]]) -> None:
        self.address = address
        self._serve = serve
        self._server: asyncio.Server | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def bind(self) -> None:
        if self._server is not None:
            return
        host.allow_descriptors(_WANTED_DESCRIPTORS)
        try:
            self._server = await asyncio.start_server(
                self._accept, *self.address, backlog=_ACCEPT_QUEUE
            )
        except (OSError, UnicodeError) as error:
            raise LinkError(f"cannot listen on {self.address}: {describe(error)}") from None

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None
        for task in self._tasks:
            task.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = _watched(reader, writer)
        if self._server is None:
            connection.close()
            return
        task = asyncio.create_task(self._run(connection))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: connection.close())

    async def _run(self, connection: Connection) -> None:
        with suppress(OSError):
            await self._serve(connection)
