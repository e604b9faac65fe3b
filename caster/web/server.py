"""The HTTP listener, and its limits. It shares an event loop with the broadcast."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import Any, cast

import structlog
from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from caster.errors import CasterError
from caster.links import Address, LinkError
from caster.links.acceptor import Acceptor
from caster.service.base import Service
from caster.web.replies import JSON, Refusal
from caster.web.routes import build_application

MAX_CONNECTIONS = 128
CONNECTION_SECONDS = 15.0  # from the accept to the reply's last byte
MAX_HEADER_LINE = 8190
MAX_HEADERS = 64
_SHUTDOWN_SECONDS = 1.0

_log = structlog.get_logger()


@asynccontextmanager
async def serve_http(service: Service[Any], address: Address) -> AsyncIterator[Address]:
    """Listens for as long as it is entered. Gives the address, with the real port in place of 0."""
    runner = web.AppRunner(build_application(service), shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    server, transports = runner.server, set[asyncio.Transport]()
    assert server is not None
    listener = Acceptor(
        lambda: _Connection(server, transports),
        lambda: service.config.http and service.config.http.tls,
    )
    try:
        await listener.bind(address)
    except LinkError as error:
        await runner.cleanup()
        raise CasterError(f"http.listen: {error}") from None
    try:
        yield Address(address.host, listener.port or address.port)
    finally:
        listener.close()
        await runner.cleanup()
        for transport in list(transports):
            transport.abort()


class _Connection(web.RequestHandler):
    def __init__(self, server: web.Server, transports: set[asyncio.Transport]) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=cast(Any, None),
            max_line_size=MAX_HEADER_LINE,
            max_field_size=MAX_HEADER_LINE,
            max_headers=MAX_HEADERS,
            auto_decompress=False,
        )
        self._transports = transports

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._socket = cast(asyncio.Transport, transport)
        self._deadline = asyncio.get_running_loop().call_later(CONNECTION_SECONDS, self._expire)
        if len(self._transports) >= MAX_CONNECTIONS:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, f"more than {MAX_CONNECTIONS} connections")
        else:
            self._transports.add(self._socket)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._deadline.cancel()
        self._transports.discard(self._socket)
        super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own would log and repeat a malformed line, which may be the token's."""
        if isinstance(exc, LineTooLong):
            too_long = f"a line of the request has more than {MAX_HEADER_LINE} bytes"
            return Refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, too_long).response
        if status == HTTPStatus.BAD_REQUEST:
            return Refusal(status, f"not valid HTTP with at most {MAX_HEADERS} headers").response
        _log.error("request failed", method=request.method, exc_info=exc)
        return Refusal(status, "the request failed; the service's log has the cause").response

    def _expire(self) -> None:
        # Unsent bytes mean that the client does not read, and a gentle close would wait for ever.
        if self._socket.is_closing() or self._socket.get_write_buffer_size():
            self._socket.abort()
        else:
            self._refuse(HTTPStatus.REQUEST_TIMEOUT, f"no request within {CONNECTION_SECONDS:g} s")

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        body = Refusal(status, message).response.text or ""
        self._socket.write(
            f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {JSON}\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}".encode()
        )
        self.force_close()
