"""Our own NTRIP caster: the sourcetable, downloads, and uploads from bases."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from typing import Protocol

import structlog

from caster.errors import DataError
from caster.links.guards import MAX_INPUT_RATE
from caster.links.inbox import READ_SIZE, Inbox, read_body
from caster.links.peer import MAX_TALK_RATE, ClientPeer, Peer
from caster.links.sockets import Connection, Port
from caster.links.url import Address, PushUrl
from caster.ntrip.caster import Request, RequestReader
from caster.ntrip.chunks import Body
from caster.ntrip.head import HeadTooLongError
from caster.ntrip.sourcetable import StreamRecord, build_sourcetable

MAX_CLIENTS = 2000
MAX_PENDING = 1024  # connections that are not yet, or will not be, clients or bases
REQUEST_TIMEOUT = 5.0  # seconds
ALL_MOUNTS = "*"
_PARTING_TIMEOUT = 2.0  # seconds for a caller to read our last answer
_REFUSAL_LOG_INTERVAL = 1.0  # seconds

_log = structlog.get_logger()


class Offer(Protocol):
    """What stands behind a mount."""

    def record(self) -> StreamRecord | None:
        """None while there is nothing to be had."""

    def attach(self, peer: Peer) -> None:
        """Write to this peer from now on, until it is closed."""


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        self.status, self.reason = status, reason


class NtripListener:
    """`mounts`, `users` and `max_clients` may be changed while it runs."""

    def __init__(self, address: Address, max_clients: int = MAX_CLIENTS) -> None:
        self.address = address
        self.max_clients = max_clients
        self.mounts: dict[str, Offer] = {}
        self.uploads: dict[str, tuple[PushUrl, Inbox]] = {}
        self._users: Mapping[str, Mapping[str, str]] = {}
        self._port = Port(address, self._serve)
        self._clients: dict[Peer, Request] = {}
        self._pending: dict[Connection, None] = {}  # oldest first
        self._next_refusal_log = 0.0

    @property
    def users(self) -> Mapping[str, Mapping[str, str]]:
        """Passwords by mount, or `ALL_MOUNTS`, and user. A mount with no users is open."""
        return self._users

    @users.setter
    def users(self, users: Mapping[str, Mapping[str, str]]) -> None:
        self._users = users
        for peer, request in self._clients.items():
            if not self._admits(request):
                peer.close("its user may no longer have this mount")

    def clients(self) -> list[Peer]:
        return [peer for peer in self._clients if not peer.closed]

    def may_have(self, peer: Peer, mount: str) -> bool:
        """Whether a client may be given another mount's stream. An open mount is no back door."""
        if not self._accounts(mount):
            return True
        request = self._clients.get(peer)
        if request is None:
            return False
        return bool(self._accounts(request.mount)) or self._admits(replace(request, mount=mount))

    async def bind(self) -> None:
        """Start serving, or raise `LinkError`."""
        await self._port.bind()

    def close(self) -> None:
        self._port.close()

    async def run(self) -> None:
        """Serve until cancelled."""
        try:
            await self.bind()
            await asyncio.Event().wait()
        finally:
            self.close()

    async def _serve(self, connection: Connection) -> None:
        if len(self._pending) >= MAX_PENDING:
            # Refusing the newest would let idle connections shut everyone out.
            oldest = next(iter(self._pending))
            del self._pending[oldest]
            oldest.close()
        self._pending[connection] = None
        request = Request("GET")
        try:
            request, rest = await _read_request(connection)
            if request.method == "GET":
                await self._download(connection, request, rest)
            elif request.method in ("SOURCE", "POST"):
                await self._upload(connection, request, rest)
            else:
                raise _RefusalError(HTTPStatus.NOT_IMPLEMENTED, "use GET, POST or SOURCE")
        except _RefusalError as refusal:
            self._log_refusal(connection, refusal.reason)
            if refusal.status == HTTPStatus.UNAUTHORIZED:
                about = {"peer": connection.peer, "mount": request.mount}
                _log.debug("NTRIP login refused", record="login", **about)
            await _part(connection, request.refuse(refusal.status, refusal.reason))
        finally:
            self._pending.pop(connection, None)

    async def _download(self, connection: Connection, request: Request, rest: bytes) -> None:
        offer = self.mounts.get(request.mount)
        if offer is None or offer.record() is None:
            if request.mount and request.version == 2:
                raise _RefusalError(HTTPStatus.NOT_FOUND, "there is no such mount at present")
            await _part(connection, request.answer_table(self._sourcetable()))
            return
        if not self._admits(request):
            raise _RefusalError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        if len(self._clients) >= self.max_clients:
            reason = f"the caster is full: the limit is {self.max_clients} clients"
            raise _RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, reason)
        self._pending.pop(connection, None)
        connection.writer.write(request.accept())
        peer = ClientPeer(connection, chunked=request.version == 2)
        peer.mount, peer.agent = request.mount, request.agent
        peer.hear(request.gga.encode() + rest)
        self._clients[peer] = request
        log = _log.bind(peer=peer.name, mount=peer.mount)
        log.info("client connected")
        try:
            offer.attach(peer)
            reason = await peer.attend(connection.reader)
        finally:
            del self._clients[peer]
        if peer.overrun:
            log.warning("client dropped", reason=reason)
        else:
            log.info("client left", reason=reason)

    async def _upload(self, connection: Connection, request: Request, rest: bytes) -> None:
        if request.mount not in self.uploads:
            raise _RefusalError(HTTPStatus.NOT_FOUND, "this mount takes no upload")
        url, inbox = self.uploads[request.mount]
        if (url.user or url.password) and not request.proves(url.user, url.password):
            inbox.report("an upload was refused: wrong user or password")
            raise _RefusalError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        if inbox.barred:
            reason = f"the input rate was over {MAX_INPUT_RATE} bytes a second; try again later"
            raise _RefusalError(HTTPStatus.TOO_MANY_REQUESTS, reason)
        if inbox.taken:
            raise _RefusalError(HTTPStatus.CONFLICT, "another base is uploading to this mount")
        self._pending.pop(connection, None)
        connection.writer.write(request.accept())
        await inbox.offer(connection, read_body(connection.reader, Body(request.chunked), rest))

    def _accounts(self, mount: str) -> list[tuple[str, str]]:
        return [pair for key in (mount, ALL_MOUNTS) for pair in self._users.get(key, {}).items()]

    def _admits(self, request: Request) -> bool:
        accounts = self._accounts(request.mount)
        return not accounts or any(request.proves(*account) for account in accounts)

    def _sourcetable(self) -> bytes:
        return build_sourcetable(
            replace(record, protected=bool(self._accounts(name)))
            for name, offer in sorted(self.mounts.items())
            if (record := offer.record())
        )

    def _log_refusal(self, connection: Connection, reason: str) -> None:
        # Nothing of the request is logged: a password may stand anywhere in a malformed one.
        if (now := time.monotonic()) >= self._next_refusal_log:
            self._next_refusal_log = now + _REFUSAL_LOG_INTERVAL
            _log.warning("NTRIP request refused", peer=connection.peer, reason=reason)


async def _read_request(connection: Connection) -> tuple[Request, bytes]:
    reader = RequestReader()
    try:
        async with asyncio.timeout(REQUEST_TIMEOUT):
            while data := await connection.reader.read(READ_SIZE):
                if request := reader.feed(data):
                    return request, reader.rest
    except TimeoutError:
        reason = f"no whole request within {REQUEST_TIMEOUT:g} s"
        raise _RefusalError(HTTPStatus.REQUEST_TIMEOUT, reason) from None
    except HeadTooLongError as error:
        raise _RefusalError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, str(error)) from None
    except DataError as error:
        raise _RefusalError(HTTPStatus.BAD_REQUEST, str(error)) from None
    raise ConnectionResetError


async def _part(connection: Connection, answer: bytes) -> None:
    """Closing with unread input resets the connection, and the caller may lose the answer."""
    if connection.writer.is_closing():
        return
    connection.writer.write(answer)
    connection.writer.write_eof()
    with suppress(TimeoutError):
        async with asyncio.timeout(_PARTING_TIMEOUT):
            while not connection.reader.at_eof():
                unwanted = await connection.reader.read(READ_SIZE)
                await asyncio.sleep(len(unwanted) / MAX_TALK_RATE)
