"""A listening TCP port. asyncio's own server spins, with tracebacks, when descriptors run out."""

import asyncio
import errno
import socket
import ssl
import time
from asyncio import sslproto
from collections.abc import Callable
from contextlib import suppress

import structlog

from caster import host
from caster.links import descriptors
from caster.links.link import LinkError, describe
from caster.links.url import Address

MAX_HANDSHAKES = 1024
HANDSHAKE_TIMEOUT = 10.0  # seconds
_SHUTDOWN_TIMEOUT = 2.0  # seconds for a TLS peer to answer our goodbye
_ACCEPT_QUEUE = 2048
_ACCEPTS_IN_A_ROW = 16
_PAUSE = 0.1  # seconds after an accept has failed
_FAILURE_LOG_INTERVAL = 60.0  # seconds
_WANTED_DESCRIPTORS = 65_536  # the usual 1,024 are fewer than the clients that a listener takes

# asyncio fills a buffer of 256 KiB for each TLS connection, and has no option for it.
sslproto.SSLProtocol.max_size = 16_384

# Asked for each caller, so that a new certificate takes no new port and drops nobody.
Tls = Callable[[], ssl.SSLContext | None]

_log = structlog.get_logger()


class Acceptor:
    def __init__(self, protocol: Callable[[], asyncio.BaseProtocol], tls: Tls) -> None:
        self._protocol = protocol
        self._tls = tls
        self._accepting: dict[socket.socket, asyncio.Task[None]] = {}
        self._opening: dict[asyncio.Task[None], None] = {}  # oldest first
        self._next_failure_log = 0.0

    @property
    def port(self) -> int | None:
        """None unless it listens."""
        return next((each.getsockname()[1] for each in self._accepting), None)

    async def bind(self, address: Address) -> None:
        """Raises a `LinkError`."""
        host.allow_descriptors(_WANTED_DESCRIPTORS)
        loop = asyncio.get_running_loop()
        try:
            server = await loop.create_server(asyncio.Protocol, *address, start_serving=False)
            try:
                for bound in server.sockets:
                    listening = bound.dup()
                    self._accepting[listening] = asyncio.create_task(self._accept(listening))
                    listening.setblocking(False)
                    listening.listen(_ACCEPT_QUEUE)
            finally:
                server.close()
        except (OSError, UnicodeError) as error:
            self.close()
            raise LinkError(f"cannot listen on {address}: {describe(error)}") from None

    def close(self) -> None:
        """The port is free at once. Connections that stand are left to their protocols."""
        while self._accepting:
            listening, task = self._accepting.popitem()
            task.cancel()
            with suppress(NotImplementedError):
                task.get_loop().remove_reader(listening.fileno())
            listening.close()
        for task in self._opening:
            task.cancel()

    async def _accept(self, listening: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                for _ in range(_ACCEPTS_IN_A_ROW):
                    self._admit(*await loop.sock_accept(listening))
            except OSError as error:
                if error.errno in (errno.EMFILE, errno.ENFILE):
                    descriptors.note_refusal()
                await asyncio.sleep(_PAUSE)
            await asyncio.sleep(0)

    def _admit(self, caller: socket.socket, origin: tuple[str, int]) -> None:
        def done(task: asyncio.Task[None]) -> None:
            self._opening.pop(task, None)
            if task.cancelled():
                caller.close()

        if not descriptors.may_keep(caller.fileno(), descriptors.FROM_CALLERS):
            caller.close()
            return
        if len(self._opening) >= MAX_HANDSHAKES:
            oldest = next(iter(self._opening))
            del self._opening[oldest]
            oldest.cancel()
        task = asyncio.create_task(self._open(caller, Address(*origin[:2])))
        self._opening[task] = None
        task.add_done_callback(done)

    async def _open(self, caller: socket.socket, origin: Address) -> None:
        tls = self._tls()
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                self._protocol,
                caller,
                ssl=tls,
                ssl_handshake_timeout=HANDSHAKE_TIMEOUT if tls else None,
                ssl_shutdown_timeout=_SHUTDOWN_TIMEOUT if tls else None,
            )
        except ssl.SSLError as error:
            if (now := time.monotonic()) >= self._next_failure_log:
                self._next_failure_log = now + _FAILURE_LOG_INTERVAL
                _log.warning(
                    "TLS handshake failed: the caller must use TLS and trust our certificate",
                    peer=str(origin),
                    reason=error.reason,
                )
        except OSError:
            pass  # it has hung up, or said nothing
