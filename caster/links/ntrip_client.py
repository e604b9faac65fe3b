"""Calls to other people's casters."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from caster.errors import CasterError
from caster.gnss.geodesy import Geodetic
from caster.links.inbox import READ_SIZE, Stream
from caster.links.link import LinkError, describe
from caster.links.sockets import Connection, connect
from caster.links.url import NtripUrl
from caster.ntrip import listing
from caster.ntrip.client import NotUnderstoodError, RefusedError, Reply, Target
from caster.ntrip.gga import build_gga

REPLY_TIMEOUT = 10.0  # seconds
TABLE_TIMEOUT = 120.0  # seconds for a whole sourcetable
GGA_INTERVAL = 5.0  # seconds


class _HangUpError(LinkError):
    def __init__(self) -> None:
        super().__init__("the caster closed the connection without an answer")


class _NoAnswerError(LinkError):
    def __init__(self) -> None:
        super().__init__(f"the caster did not answer within {REPLY_TIMEOUT:g} s")


def _target(url: NtripUrl) -> Target:
    return Target(str(url.address), url.mount, url.user, url.password)


def _gga(place: Geodetic) -> str:
    return build_gga(place, time.time())


async def _tls(url: NtripUrl) -> ssl.SSLContext | None:
    if not url.tls:
        return None
    try:
        return await asyncio.to_thread(ssl.create_default_context, cafile=url.ca)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else describe(error)
        raise LinkError(f"cannot use {url.ca}: {cause}") from None


async def _handshake(connection: Connection, request: bytes, reply: Reply) -> bytes:
    """Returns the stream bytes that came with the answer."""
    connection.writer.write(request)
    try:
        async with asyncio.timeout(REPLY_TIMEOUT):
            while data := await connection.reader.read(READ_SIZE):
                first = reply.feed(data)
                if reply.accepted:
                    return first
    except TimeoutError:
        raise _NoAnswerError from None
    except ConnectionResetError:
        pass
    reply.end()
    raise _HangUpError


async def _send_gga(connection: Connection, place: Geodetic) -> None:
    writer = connection.writer
    while not writer.is_closing():
        if not writer.transport.get_write_buffer_size():
            writer.write(f"{_gga(place)}\r\n".encode())
        await asyncio.sleep(GGA_INTERVAL)


async def _stream(connection: Connection, reply: Reply, data: bytes) -> Stream:
    while True:
        if data:
            yield data
        if not reply.body.check() or not (data := await connection.reader.read(READ_SIZE)):
            raise LinkError("the caster ended the stream")
        data = reply.feed(data)


def _most_telling(failures: Sequence[CasterError]) -> CasterError:
    return next((error for error in failures if isinstance(error, RefusedError)), failures[0])


class Downloader:
    """Calls one mount, time after time. Unless a version is named, it finds one that works."""

    def __init__(self, url: NtripUrl) -> None:
        self._url = url
        self._start_with = 2

    @property
    def hint(self) -> str:
        """For a mount that accepts us and has never sent a message."""
        if self._url.gga:
            return "the position in gga= may lie outside the caster's network"
        return "if this mount waits for a position, add ?gga=LATITUDE,LONGITUDE to its URL"

    @asynccontextmanager
    async def open(self) -> AsyncIterator[Stream]:
        url, tls = self._url, await _tls(self._url)
        versions = (url.version,) if url.version else (self._start_with, _other(self._start_with))
        self._start_with = 2
        failures: list[CasterError] = []
        for version in versions:
            async with connect(url.address, tls) as connection:
                reply = Reply()
                request = _target(url).download(version, _gga(url.gga) if url.gga else None)
                try:
                    first = await _handshake(connection, request, reply)
                except _NoAnswerError:
                    # The operator should not wait for a second time-out to hear of the first.
                    self._start_with = _other(version)
                    raise
                except (NotUnderstoodError, _HangUpError) as error:
                    failures.append(error)
                    continue
                self._start_with = version
                sending = asyncio.create_task(_send_gga(connection, url.gga)) if url.gga else None
                try:
                    yield _stream(connection, reply, first)
                finally:
                    if sending:
                        sending.cancel()
                return
        raise _most_telling(failures)


def _other(version: int) -> int:
    return 1 if version == 2 else 2


async def fetch_sourcetable(url: NtripUrl) -> bytes:
    """Both versions are tried unless one is named."""
    failures: list[CasterError] = []
    tls, target = await _tls(url), replace(_target(url), mount="")
    for version in (url.version,) if url.version else (2, 1):
        try:
            async with connect(url.address, tls) as connection:
                connection.writer.write(target.download(version))
                return listing.table_in(await _whole_answer(connection))
        except (NotUnderstoodError, _HangUpError) as error:
            failures.append(error)
        except OSError as error:
            raise LinkError(f"{url.address}: {describe(error)}") from None
    raise _most_telling(failures)


async def _whole_answer(connection: Connection) -> bytes:
    """Up to the table's last line, since some casters do not hang up after it."""
    answer = bytearray()
    with suppress(ConnectionResetError, TimeoutError):
        async with asyncio.timeout(TABLE_TIMEOUT):
            while data := await asyncio.wait_for(connection.reader.read(READ_SIZE), REPLY_TIMEOUT):
                answer += data
                if len(answer) > listing.MAX_TABLE_BYTES:
                    raise LinkError(f"the sourcetable is over {listing.MAX_TABLE_BYTES >> 20} MiB")
                if b"\n" + listing.END in answer[-len(data) - len(listing.END) :]:
                    break
    if not answer:
        raise (
            _HangUpError
            if connection.reader.at_eof() or connection.reader.exception()
            else _NoAnswerError
        )
    return bytes(answer)


def _upload_versions(url: NtripUrl) -> tuple[int, ...]:
    if url.version:
        return (url.version,)
    if " " in url.password:
        return (2,)
    # Only 2.0 has user names, so a URL with none was most likely written for 1.0.
    return (2, 1) if url.user else (1, 2)


@asynccontextmanager
async def upload(url: NtripUrl) -> AsyncIterator[tuple[Connection, bool]]:
    """The connection, and whether it needs chunks. Both versions are tried unless one is named."""
    failures: list[RefusedError | _HangUpError] = []
    tls = await _tls(url)
    for version in _upload_versions(url):
        async with connect(url.address, tls) as connection:
            reply = Reply()
            try:
                await _handshake(connection, _target(url).upload(version), reply)
            except (RefusedError, _HangUpError) as error:
                failures.append(error)
                if reply.speaks_2:
                    break
                continue
            yield connection, version == 2
            return
    raise _most_telling(failures)
