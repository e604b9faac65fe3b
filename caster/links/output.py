"""A stream of bytes to any URL, for as long as the service runs."""

import asyncio
import time
from collections.abc import Callable

from caster.errors import UsageError
from caster.links.datagrams import answer_on, send_to
from caster.links.disk import append_to
from caster.links.link import Link, LinkError
from caster.links.ntrip_client import upload
from caster.links.peer import MAX_BACKLOG, ClientPeer, Peer, SocketPeer
from caster.links.program import ProgramPeer, run_program
from caster.links.serial_port import SerialPeer, open_port
from caster.links.sockets import Connection, Port, connect
from caster.links.url import (
    ExecUrl,
    FileUrl,
    NtripUrl,
    SerialUrl,
    TcpClientUrl,
    TcpServerUrl,
    UdpClientUrl,
    UdpServerUrl,
    Url,
)

MAX_TCP_CLIENTS = 256
_SETTLED = 3.0  # seconds after which a connection counts as working
_DROP_LOG_INTERVAL = 60.0  # seconds


class Output(Link):
    """`send` gives all peers the same bytes. To give each its own, take them from `on_peer`."""

    def __init__(
        self,
        url: Url,
        *,
        label: str,
        max_backlog: int = MAX_BACKLOG,
        on_peer: Callable[[Peer], object] | None = None,
    ) -> None:
        super().__init__(url, label)
        self.peers: list[Peer] = []
        self._max_backlog = max_backlog
        self._on_peer = on_peer
        self._port = Port(url.address, self._called) if isinstance(url, TcpServerUrl) else None
        self._next_drop_log = 0.0

    def send(self, data: bytes) -> None:
        """Never blocks. Each peer gets all of `data` or none; with no peer it goes nowhere."""
        for peer in self.peers:
            peer.write(data)

    async def bind(self) -> None:
        if self._port:
            await self._port.bind()

    def close(self) -> None:
        if self._port:
            self._port.close()

    async def _session(self) -> None:
        match url := self.url:
            case TcpServerUrl():
                await self.bind()
                self._count_clients()
                self._works()
                self.tried.set()
                await asyncio.Event().wait()
            case TcpClientUrl():
                async with connect(url.address) as connection:
                    await self._keep_socket(connection, chunked=False)
            case UdpClientUrl():
                async with send_to(url.address) as target:
                    await self._keep(target)
            case UdpServerUrl():
                async with answer_on(url.address, self._await_caller) as caller:
                    await self._keep(caller)
            case NtripUrl():
                async with upload(url) as (connection, chunked):
                    await self._keep_socket(connection, chunked=chunked)
            case SerialUrl():
                async with open_port(url, "output") as port:
                    await self._keep(SerialPeer(url, port), port.reader)
            case FileUrl():
                async with append_to(url.path) as file:
                    await self._keep(file)
            case ExecUrl():
                await self._feed_program(url)
            case _:
                raise UsageError(f"{url} is no output")

    def _await_caller(self) -> None:
        self.status.state = "listening"
        self._works()
        self.tried.set()

    async def _keep_socket(self, connection: Connection, *, chunked: bool) -> None:
        peer = SocketPeer(connection, chunked=chunked, max_backlog=self._max_backlog)
        await self._keep(peer, connection.reader)

    async def _feed_program(self, url: ExecUrl) -> None:
        async with run_program(url, "output") as program:
            assert program.stdin is not None
            peer = ProgramPeer(url, program.stdin, self._max_backlog)
            program.exited.add_done_callback(lambda _: peer.close("the program ended"))
            try:
                await self._keep(peer)
            except LinkError:
                raise await program.ending() from None

    async def _keep(self, peer: Peer, reader: asyncio.StreamReader | None = None) -> None:
        self._opened()
        settled = asyncio.get_running_loop().call_later(_SETTLED, self._works)
        try:
            raise LinkError(await self._serve(peer, reader))
        finally:
            settled.cancel()

    async def _called(self, connection: Connection) -> None:
        if len(self.peers) >= MAX_TCP_CLIENTS:
            self._report(f"a client was refused: the limit is {MAX_TCP_CLIENTS}")
            return
        self.status.connections += 1
        self.status.error = None
        peer = ClientPeer(connection, max_backlog=self._max_backlog)
        reason = await self._serve(peer, connection.reader)
        if peer.overrun:
            self._log.warning("client dropped", peer=peer.name, reason=reason)

    async def _serve(self, peer: Peer, reader: asyncio.StreamReader | None) -> str:
        if self.url.mavlink:
            from caster.links.mavlink import Vehicle

            peer.language = Vehicle()
        peer.tally = self._tally
        self.peers.append(peer)
        self._count_clients()
        try:
            if self._on_peer:
                self._on_peer(peer)
            return await peer.attend(reader)
        finally:
            self.peers.remove(peer)
            self._count_clients()

    def _count_clients(self) -> None:
        if self._port and self.status.state != "finished":
            self.status.clients = len(self.peers)
            self.status.state = "connected" if self.peers else "listening"

    def _tally(self, size: int | None) -> None:
        if size is not None:
            self.status.bytes += size
            return
        self.status.dropped += 1
        if not self._port and (now := time.monotonic()) >= self._next_drop_log:
            self._next_drop_log = now + _DROP_LOG_INTERVAL
            self._log.warning("the output is too slow; dropping data", dropped=self.status.dropped)
