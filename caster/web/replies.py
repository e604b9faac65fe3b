"""What every reply has in common, and the one form that every error takes."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from aiohttp import web

from caster.config.errors import Problem

JSON = "application/json"

_HEADERS = {
    "Server": "darc-caster",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # With trusted types the browser itself refuses to parse a string as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
}


def reply(
    body: bytes = b"", content_type: str | None = None, status: int = HTTPStatus.OK
) -> web.Response:
    response = web.Response(body=body, status=status, headers=_HEADERS)
    if content_type is not None:
        response.headers["Content-Type"] = content_type
    # One request for each connection, so that one deadline bounds all that a client can hold.
    response.force_close()
    return response


def json_reply(value: object, status: int = HTTPStatus.OK) -> web.Response:
    return reply(json.dumps(value).encode() + b"\n", JSON, status)


class Refusal(Exception):
    """Raised by a route to answer with an error."""

    def __init__(
        self,
        status: int,
        message: str,
        *,
        problems: Iterable[Problem] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        found = [problem._asdict() for problem in problems]
        self.response = json_reply({"error": message, "problems": found}, status)
        self.response.headers.update(headers or {})
