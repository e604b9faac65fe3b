"""UDP, as an output and as a source."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from caster.links.inbox import TAKEOVER_SILENCE, Inbox, Stream
from caster.links.link import LinkError, describe
from caster.links.peer import MAX_BACKLOG, MAX_TALK_RATE, Peer
from caster.links.url import Address

# Holds any RTCM message, fits a tunnel's MTU, and is a whole number of DARC blocks and of samples.
MAX_DATAGRAM = 1224  # bytes
_RECEIVE_SIZE = 65_536

_Sender = tuple[Any, ...]


async def _resolve(address: Address) -> tuple[socket.AddressFamily, _Sender]:
    """IPv4 if there is a choice, since no answer will tell that nobody listens on the other."""
    try:
        found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_DGRAM)
    except UnicodeError:
        raise LinkError("the host name is not valid") from None
    family, *_, resolved = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, resolved


def _bound(family: socket.AddressFamily, local: _Sender) -> socket.socket:
    opened = socket.socket(family, socket.SOCK_DGRAM)
    try:
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        opened.bind(local)
    except OSError:
        opened.close()
        raise
    return opened


async def _listen_on(address: Address) -> socket.socket:
    try:
        return _bound(*await _resolve(address))
    except OSError as error:
        raise LinkError(f"cannot listen on UDP {address}: {describe(error)}") from None


async def _receive(opened: socket.socket) -> tuple[bytes, _Sender]:
    while True:
        # Windows reports here that nobody took what we sent.
        with suppress(ConnectionResetError):
            return await asyncio.get_running_loop().sock_recvfrom(opened, _RECEIVE_SIZE)


class DatagramPeer(Peer):
    """Each message is a datagram. One that `follows` turns from a silent target to a new caller."""

    def __init__(
        self, name: str, opened: socket.socket, target: _Sender, *, follows: bool = False
    ) -> None:
        super().__init__(name)
        self._socket = opened
        self._target = target
        self._follows = follows
        self._heard_at = time.monotonic()

    async def listen(self) -> None:
        try:
            while True:
                data, sender = await _receive(self._socket)
                if self._is_ours(sender):
                    self.hear(data)
                await asyncio.sleep(len(data) / MAX_TALK_RATE)
        except OSError as error:
            self.close(describe(error))

    def _is_ours(self, sender: _Sender) -> bool:
        if not self._follows:
            # A broadcast is answered from another host, and some devices answer from another port.
            return bool(sender[0] == self._target[0] or sender[1] == self._target[1])
        now = time.monotonic()
        if sender == self._target or now - self._heard_at > TAKEOVER_SILENCE:
            self._target, self._heard_at = sender, now
        return sender == self._target

    def _has_room(self) -> bool:
        return True

    def _send_all(self, messages: Sequence[bytes]) -> None:
        for message in messages:
            for start in range(0, len(message), MAX_DATAGRAM):
                self._send(message[start : start + MAX_DATAGRAM])

    def _send(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._target)
        except (BlockingIOError, ConnectionResetError):
            self.drop()
        except OSError as error:
            self.close(describe(error))


@asynccontextmanager
async def send_to(address: Address) -> AsyncIterator[DatagramPeer]:
    family, target = await _resolve(address)
    # Answers are taken only on the interface that leads there.
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        probe.connect(target)
        interface, _, *scope = probe.getsockname()
    with _bound(family, (interface, 0, *scope)) as opened:
        async with _listening(DatagramPeer(str(address), opened, target)) as peer:
            yield peer


@asynccontextmanager
async def answer_on(address: Address, waiting: Callable[[], object]) -> AsyncIterator[DatagramPeer]:
    """Calls `waiting` once the port is open, and is entered when somebody has spoken."""
    with await _listen_on(address) as opened:
        waiting()
        _, sender = await _receive(opened)
        async with _listening(DatagramPeer(str(address), opened, sender, follows=True)) as peer:
            yield peer


@asynccontextmanager
async def _listening(peer: DatagramPeer) -> AsyncIterator[DatagramPeer]:
    task = asyncio.create_task(peer.listen())
    try:
        yield peer
    finally:
        task.cancel()
        await asyncio.wait([task])


class _Flow:
    """One sender's datagrams, which an inbox takes as it would a connection."""

    def __init__(self, sender: _Sender) -> None:
        self.sender = sender
        self.closed = False
        self._waiting = bytearray()
        self._arrived = asyncio.Event()

    def add(self, data: bytes) -> None:
        if len(self._waiting) <= MAX_BACKLOG:
            self._waiting += data
            self._arrived.set()

    def close(self) -> None:
        self.closed = True
        self._arrived.set()

    async def stream(self) -> Stream:
        while await self._arrived.wait() and not self.closed:
            self._arrived.clear()
            data, self._waiting = bytes(self._waiting), bytearray()
            yield data
        raise LinkError("another sender took its place")


class DatagramPort:
    """Gives an inbox one sender at a time, so that two bases are never mixed."""

    def __init__(self, address: Address, inbox: Inbox) -> None:
        self.address = address
        self._inbox = inbox
        self._task: asyncio.Task[None] | None = None

    async def bind(self) -> None:
        if self._task is None or self._task.done():
            opened = await _listen_on(self.address)
            self._task = asyncio.create_task(self._sort(opened))
            self._task.add_done_callback(lambda _: opened.close())

    def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            self._task = None

    async def _sort(self, opened: socket.socket) -> None:
        flow: _Flow | None = None
        while True:
            data, sender = await _receive(opened)
            current = flow is not None and not flow.closed and flow.sender == sender
            if data and not (current or self._inbox.taken or self._inbox.barred):
                flow, current = _Flow(sender), True
                self._inbox.admit(flow, flow.stream())
            if flow and current and data:
                flow.add(data)
            await asyncio.sleep(0)  # a socket that always has more gives nobody else a turn
