"""A stream of bytes from any URL, for as long as the service runs."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager
from typing import NamedTuple

from caster.errors import UsageError
from caster.links.datagrams import DatagramPort
from caster.links.guards import Allowance, Patience
from caster.links.inbox import READ_SIZE, Inbox, Stream, read_body
from caster.links.link import FloodError, Link, LinkError, describe
from caster.links.listener import NtripListener
from caster.links.ntrip_client import Downloader
from caster.links.peer import MAX_BACKLOG
from caster.links.program import Program, run_program
from caster.links.replay import replay, simulate
from caster.links.serial_port import open_port
from caster.links.sockets import Connection, Port, connect
from caster.links.url import (
    ExecUrl,
    FileUrl,
    NtripUrl,
    PushUrl,
    SerialUrl,
    SimUrl,
    TcpClientUrl,
    TcpServerUrl,
    UdpServerUrl,
    Url,
)
from caster.ntrip.chunks import Body

_SHORT_READ = 512  # bytes


class Carrier(NamedTuple):
    """What to expect of a source that is no base: blocks, a signal, or a radio's bytes."""

    byte_rate: float  # the pace at which a file is replayed
    silence: float  # seconds after which the link is opened again
    digest: Callable[[], Awaitable[None]] | None = None  # awaited after each read


class Source(Link):
    """Calls `on_data` with each read, and `on_end` when a connection is over.

    `on_data` says whether the bytes completed anything valid: only that counts against silence.
    """

    def __init__(
        self,
        url: Url,
        on_data: Callable[[bytes], bool],
        on_end: Callable[[], object],
        *,
        label: str,
        listener: NtripListener | None = None,
        carrier: Carrier | None = None,
    ) -> None:
        super().__init__(url, label)
        if isinstance(url, PushUrl) and listener is None:
            raise UsageError("a push:// source needs an [ntrip] listener")
        self._on_data, self._on_end = on_data, on_end
        self._listener = listener
        self._carrier = carrier
        self._read_size = max(READ_SIZE, round(carrier.byte_rate / 10)) if carrier else READ_SIZE
        self._patience = Patience()
        paced = carrier or isinstance(url, FileUrl | SimUrl)
        self._allowance = None if paced else Allowance(time.monotonic())
        self._downloader = Downloader(url) if isinstance(url, NtripUrl) else None
        self._has_worked = False
        self.answered = False  # the latest attempt that failed had got as far as a connection
        self._inbox = Inbox(self._turned_away)
        self._port: Port | DatagramPort | None = None
        if isinstance(url, TcpServerUrl):
            self._port = Port(url.address, self._called)
        elif isinstance(url, UdpServerUrl):
            self._port = DatagramPort(url.address, self._inbox)

    @property
    def hint(self) -> str | None:
        """Why a source that accepts us may never have sent a message."""
        mute = not (self._has_worked or self._carrier)
        return self._downloader.hint if self._downloader and mute else None

    async def bind(self) -> None:
        if self._port:
            await self._port.bind()
        elif self._listener and isinstance(self.url, PushUrl):
            self._listener.uploads[self.url.mount] = self.url, self._inbox

    def close(self) -> None:
        self._inbox.close()
        if self._port:
            self._port.close()
        elif self._listener and isinstance(self.url, PushUrl):
            uploads = self._listener.uploads
            if uploads.get(self.url.mount) == (self.url, self._inbox):
                del uploads[self.url.mount]

    async def _session(self) -> None:
        async with self._open() as stream, aclosing(stream):
            try:
                await self._pump(stream)
            except (LinkError, ConnectionResetError) as error:
                if self.hint and not isinstance(error, FloodError):
                    raise LinkError(f"{describe(error)}; {self.hint}") from None
                raise
            finally:
                self.status.state = "waiting"
                self._on_end()
        self.status.state, self.status.error = "finished", "the file has been replayed to its end"
        self._log.info("end of file")
        await asyncio.Event().wait()

    @asynccontextmanager
    async def _open(self) -> AsyncIterator[Stream]:
        match url := self.url:
            case NtripUrl():
                assert self._downloader is not None
                async with self._downloader.open() as stream:
                    yield stream
            case TcpClientUrl():
                async with connect(url.address) as connection:
                    yield self._read_socket(connection)
            case PushUrl() | TcpServerUrl() | UdpServerUrl():
                await self.bind()
                self.status.state = "listening"
                async with self._inbox.take() as stream:
                    yield stream
            case SerialUrl():
                async with open_port(url) as port:
                    yield self._read(port.reader)
            case ExecUrl():
                async with run_program(url, "source") as program:
                    yield self._read_program(program)
            case FileUrl():
                yield replay(url, self._carrier.byte_rate if self._carrier else None)
            case SimUrl():
                yield simulate(url)

    def _read_socket(self, connection: Connection) -> Stream:
        if self._carrier:
            # If we fall behind, let the sender notice, before the kernel holds many seconds.
            size = max(MAX_BACKLOG, round(self._carrier.byte_rate / 2))
            connection.set_option(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
        return self._read(connection.reader)

    def _read(self, reader: asyncio.StreamReader) -> Stream:
        return read_body(reader, Body(chunked=False), size=self._read_size)

    async def _read_program(self, program: Program) -> Stream:
        while program.stdout and (data := await program.stdout.read(self._read_size)):
            yield data
        raise await program.ending()

    async def _pump(self, stream: Stream) -> None:
        # A file counts as open only once it has given something.
        if not isinstance(self.url, FileUrl):
            self._opened()
        useless = 0
        try:
            async with asyncio.timeout(self._silence) as deadline:
                async for data in stream:
                    if not self.status.connected:
                        self._opened()
                    useless += len(data)
                    if self._deliver(data):
                        useless = 0
                        _put_off(deadline, self._silence)
                    if self._carrier and self._carrier.digest:
                        await self._carrier.digest()
                    elif len(data) > _SHORT_READ:
                        # A full buffer gives read after read without a turn for anyone else.
                        await asyncio.sleep(0)
        except TimeoutError:
            if not deadline.expired():
                raise
            what = "data came, but no valid message," if useless else "no data"
            raise LinkError(f"{what} for {self._silence:.0f} s") from None

    def _deliver(self, data: bytes) -> bool:
        now = time.monotonic()
        self.status.bytes += len(data)
        if self._allowance:
            self._allowance.spend(len(data), now)
        useful = self._on_data(data)
        if useful:
            self._has_worked = True
            self._patience.heard(now)
            self._inbox.heard()
            self._works()
        return useful

    @property
    def _silence(self) -> float | None:
        # Opening a serial port again cures no silence, and its DTR line resets some radios.
        if isinstance(self.url, FileUrl | SimUrl | SerialUrl):
            return None
        return self._carrier.silence if self._carrier else self._patience.seconds

    async def _pause_after(self, error: Exception) -> None:
        self.answered = self.status.state == "waiting" and not isinstance(error, FloodError)
        called = isinstance(self.url, PushUrl | TcpServerUrl | UdpServerUrl)
        if not called or self.status.state != "waiting":
            await super()._pause_after(error)
            return
        # The next call is up to the base, and may have come already.
        self._report(describe(error))
        if isinstance(error, FloodError):
            self._inbox.barred_until = time.monotonic() + self._slow_retry.next()

    async def _called(self, connection: Connection) -> None:
        if not self._inbox.taken and not self._inbox.barred:
            await self._inbox.offer(connection, self._read_socket(connection))

    def _turned_away(self, reason: str) -> None:
        if not self.status.connected:
            self.answered = False
            self._report(reason)


def _put_off(deadline: asyncio.Timeout, seconds: float | None) -> None:
    """To within a twentieth, since a new timer for each of DARC's blocks is a waste."""
    if seconds is not None:
        wanted = asyncio.get_running_loop().time() + seconds
        if abs(wanted - (deadline.when() or 0)) > seconds / 20:
            deadline.reschedule(wanted)
