"""Our own NTRIP caster: the sourcetable, downloads, and uploads from bases."""

import asyncio
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from typing import Protocol

import structlog

from caster.errors import DataError
from caster.links import descriptors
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
_HASTY_PARTING = 0.2  # the same, while descriptors are short
_REFUSAL_LOG_INTERVAL = 1.0  # seconds

_log = structlog.get_logger()


class Offer(Protocol):
    """What stands behind a mount."""

    listed: bool  # there is something to be had

    def record(self) -> StreamRecord | None:
        """None unless it is listed."""

    def attach(self, peer: Peer) -> None:
        """Write to this peer from now on, until it is closed."""


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        self.status, self.reason = status, reason


class NtripListener:
    """`mounts`, `users`, `user_limits` and `max_clients` may be changed while it runs.

    Callers come to its own port, if it has an address, and to any other that is given `serve`.
    """

    def __init__(self, address: Address | None, max_clients: int = MAX_CLIENTS) -> None:
        self.address = address
        self.max_clients = max_clients
        self.mounts: dict[str, Offer] = {}
        self.uploads: dict[str, tuple[PushUrl, Inbox]] = {}
        self._users: Mapping[str, Mapping[str, str]] = {}
        self._user_limits: Mapping[str, int] = {}
        self._port = address and Port(address, self.serve)
        self._clients: dict[Peer, Request] = {}  # oldest first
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
            if self._admits(request, request.mount):
                peer.user = self._user_of(request)
            else:
                peer.close("its user may no longer have this mount")

    @property
    def user_limits(self) -> Mapping[str, int]:
        """The most connections at a time, for the users that have a limit."""
        return self._user_limits

    @user_limits.setter
    def user_limits(self, limits: Mapping[str, int]) -> None:
        self._user_limits, counts = limits, Counter[str]()
        for peer in self.clients():
            if peer.user and peer.user in limits:
                counts[peer.user] += 1
                if counts[peer.user] > limits[peer.user]:
                    peer.close("its user may no longer have so many connections")

    def clients(self) -> list[Peer]:
        return [peer for peer in self._clients if not peer.closed]

    def may_have(self, peer: Peer, mount: str) -> bool:
        """Whether a client may be given another mount's stream. An open mount is no back door."""
        if not self._is_protected(mount):
            return True
        request = self._clients.get(peer)
        if request is None:
            return False
        return self._is_protected(request.mount) or self._admits(request, mount)

    async def bind(self) -> None:
        """Start serving, or raise `LinkError`."""
        if self._port:
            await self._port.bind()

    def close(self) -> None:
        if self._port:
            self._port.close()

    async def run(self) -> None:
        """Serve until cancelled."""
        if self._port:
            await self._port.run()

    async def serve(self, connection: Connection) -> None:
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
            self._log_refusal(connection, request, refusal)
            await _part(connection, request.refuse(refusal.status, refusal.reason))
        finally:
            self._pending.pop(connection, None)

    async def _download(self, connection: Connection, request: Request, rest: bytes) -> None:
        offer = self.mounts.get(request.mount)
        if offer is None or not offer.listed:
            if request.mount and request.version == 2:
                raise _RefusalError(HTTPStatus.NOT_FOUND, "there is no such mount at present")
            await _part(connection, request.answer_table(self._sourcetable()))
            return
        if not self._admits(request, request.mount):
            raise _RefusalError(HTTPStatus.UNAUTHORIZED, "wrong user or password")
        user = self._user_of(request)
        self._check_room(user)
        if not descriptors.may_keep(connection.descriptor, descriptors.FROM_CLIENTS):
            full = request.refuse(HTTPStatus.SERVICE_UNAVAILABLE, "the caster is full")
            await _part(connection, full, _HASTY_PARTING)
            return
        self._pending.pop(connection, None)
        connection.writer.write(request.accept())
        peer = ClientPeer(connection, chunked=request.version == 2)
        peer.mount, peer.agent = request.mount, request.agent
        peer.user, peer.tls = user, connection.is_tls
        peer.hear(request.gga.encode() + rest)
        self._clients[peer] = request
        log = _log.bind(peer=peer.name, mount=peer.mount, **({"user": user} if user else {}))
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

    def _check_room(self, user: str | None) -> None:
        limit = self._user_limits.get(user or "")
        if limit and sum(peer.user == user and not peer.closed for peer in self._clients) >= limit:
            reason = f"this user is connected already: the limit is {limit} at a time"
            raise _RefusalError(HTTPStatus.TOO_MANY_REQUESTS, reason)
        if len(self._clients) >= self.max_clients:
            reason = f"the caster is full: the limit is {self.max_clients} clients"
            raise _RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, reason)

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

    def _is_protected(self, mount: str) -> bool:
        return bool(self._users.get(mount) or self._users.get(ALL_MOUNTS))

    def _is_user(self, request: Request, mount: str) -> bool:
        password = self._users.get(mount, {}).get(user := request.user or "")
        return password is not None and request.proves(user, password)

    def _admits(self, request: Request, mount: str) -> bool:
        keys = mount, ALL_MOUNTS
        return not self._is_protected(mount) or any(self._is_user(request, key) for key in keys)

    def _user_of(self, request: Request) -> str | None:
        """An open mount takes any login, so a name counts only with its password."""
        return request.user if any(self._is_user(request, key) for key in self._users) else None

    def _sourcetable(self) -> bytes:
        return build_sourcetable(
            replace(record, protected=self._is_protected(name))
            for name, offer in sorted(self.mounts.items())
            if (record := offer.record())
        )

    def _log_refusal(
        self, connection: Connection, request: Request, refusal: _RefusalError
    ) -> None:
        # Only a name that we know is logged: a password may stand anywhere in a wrong request.
        known = any(request.user in users for users in self._users.values())
        log = _log.bind(peer=connection.peer, **({"user": request.user} if known else {}))
        if (now := time.monotonic()) >= self._next_refusal_log:
            self._next_refusal_log = now + _REFUSAL_LOG_INTERVAL
            log.warning("NTRIP request refused", reason=refusal.reason)
        if refusal.status == HTTPStatus.UNAUTHORIZED:
            log.debug("NTRIP login refused", record="login", mount=request.mount)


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


async def _part(connection: Connection, answer: bytes, patience: float = _PARTING_TIMEOUT) -> None:
    """Closing with unread input resets the connection, and the caller may lose the answer."""
    if connection.writer.is_closing():
        return
    connection.writer.write(answer)
    if connection.is_tls:
        connection.writer.close()  # TLS has no half close, and waits for the caller by itself
        return
    connection.writer.write_eof()
    with suppress(TimeoutError):
        async with asyncio.timeout(patience):
            while not connection.reader.at_eof():
                unwanted = await connection.reader.read(READ_SIZE)
                await asyncio.sleep(len(unwanted) / MAX_TALK_RATE)
