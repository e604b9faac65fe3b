"""The routes. `openapi` describes them, and a test holds the two together."""

import asyncio
import hashlib
import hmac
import json
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.resources import files
from typing import Any

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from caster.config import ConfigError
from caster.service.base import ConflictError, Service, StationEditor, StorageError
from caster.web import metrics, openapi
from caster.web.conditions import precondition
from caster.web.history import HistoryApi
from caster.web.replies import JSON, Refusal, json_reply, reply

MAX_BODY_BYTES = 16_384
_COMPRESS_FROM_BYTES = 4096

_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}

_log = structlog.get_logger()


def build_application(service: Service[Any]) -> web.Application:
    api, past = _Api(service), HistoryApi(service.journal)
    station = "/api/v1/stations/{name:[^/]+}"
    application = web.Application(middlewares=[_finish], client_max_size=MAX_BODY_BYTES)
    application.add_routes(
        [
            *_dashboard_routes(),
            web.get("/healthz", api.health),
            web.get("/readyz", api.readiness),
            web.get("/metrics", api.metrics),
            web.get("/api/v1/status", api.status),
            web.get("/api/v1/config", api.config),
            web.get("/api/v1/events", past.events),
            web.get("/api/v1/history", past.history),
            web.get("/api/v1/openapi.json", api.description),
            web.get(station, api.get_station),
            web.put(station, api.put_station),
            web.patch(station, api.patch_station),
            web.delete(station, api.delete_station),
            web.delete(f"{station}/override", api.give_back_station),
        ]
    )
    return application


@web.middleware
async def _finish(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except Refusal as refusal:
        return refusal.response
    except ConfigError as error:
        status = HTTPStatus.UNPROCESSABLE_ENTITY
        return Refusal(status, str(error), problems=error.problems).response
    except ConflictError as error:
        return Refusal(HTTPStatus.CONFLICT, str(error)).response
    except StorageError as error:
        return Refusal(HTTPStatus.INSUFFICIENT_STORAGE, str(error)).response
    except web.HTTPMethodNotAllowed as error:
        allowed = ", ".join(sorted(error.allowed_methods))
        message = f"this route takes {allowed}"
        return Refusal(error.status, message, headers={"Allow": allowed}).response
    except web.HTTPNotFound as error:
        return Refusal(error.status, "no such route; /api/v1/openapi.json lists them").response
    if (response.content_length or 0) >= _COMPRESS_FROM_BYTES:
        response.enable_compression()
    return response


def _dashboard_routes() -> list[web.RouteDef]:
    def constant(body: bytes, media_type: str) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handler(_: web.Request) -> web.Response:
            return reply(body, media_type)

        return handler

    return [
        web.get(
            "/" if file.name == "index.html" else f"/static/{file.name}",
            constant(file.read_bytes(), _MEDIA_TYPES[suffix]),
        )
        for file in files(__package__).joinpath("static").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _MEDIA_TYPES
    ]


class _Api:
    def __init__(self, service: Service[Any]) -> None:
        self._service = service

    async def health(self, _: web.Request) -> web.Response:
        return json_reply({"alive": True})

    async def readiness(self, _: web.Request) -> web.Response:
        reason = self._service.why_not_ready()
        status = HTTPStatus.OK if reason is None else HTTPStatus.SERVICE_UNAVAILABLE
        return json_reply({"ready": reason is None, "reason": reason}, status)

    async def metrics(self, _: web.Request) -> web.Response:
        text = metrics.render(self._service.status(), len(asyncio.all_tasks()))
        return reply(text, metrics.MEDIA_TYPE)

    async def status(self, _: web.Request) -> web.Response:
        return reply(self._service.status().model_dump_json().encode() + b"\n", JSON)

    async def config(self, _: web.Request) -> web.Response:
        return json_reply(self._service.effective_config())

    async def description(self, _: web.Request) -> web.Response:
        return json_reply(openapi.describe())

    async def get_station(self, request: web.Request) -> web.Response:
        return self._station(request.match_info["name"])

    async def put_station(self, request: web.Request) -> web.Response:
        editor, name = self._editor_for(request), request.match_info["name"]
        added = await editor.put(name, await _read_json(request), precondition(request))
        return self._station(name, HTTPStatus.CREATED if added else HTTPStatus.OK)

    async def patch_station(self, request: web.Request) -> web.Response:
        editor, name = self._editor_for(request), request.match_info["name"]
        await editor.patch(name, await _read_json(request), precondition(request))
        return self._station(name)

    async def delete_station(self, request: web.Request) -> web.Response:
        editor, name = self._editor_for(request), request.match_info["name"]
        if not await editor.delete(name, precondition(request)):
            raise Refusal(HTTPStatus.NOT_FOUND, "no station has this name")
        return reply(status=HTTPStatus.NO_CONTENT)

    async def give_back_station(self, request: web.Request) -> web.Response:
        editor, name = self._editor_for(request), request.match_info["name"]
        if not await editor.give_back(name, precondition(request)):
            raise Refusal(HTTPStatus.NOT_FOUND, "the config file has no station of this name")
        return self._station(name)

    def _station(self, name: str, status: int = HTTPStatus.OK) -> web.Response:
        if (editor := self._service.editor) is None:
            raise Refusal(HTTPStatus.NOT_FOUND, "only a head end has stations to configure")
        if (station := editor.get(name)) is None:
            raise Refusal(HTTPStatus.NOT_FOUND, "no station has this name")
        response = json_reply(station.shown(), status)
        response.headers["ETag"] = f'"{editor.version(name)}"'
        return response

    def _editor_for(self, request: web.Request) -> StationEditor:
        """Only for a request that has the token, which a reload may have changed."""
        editor, http = self._service.editor, self._service.config.http
        if editor is None:
            raise Refusal(HTTPStatus.FORBIDDEN, "only a head end has stations to configure")
        if http is None or http.token is None:
            raise Refusal(HTTPStatus.FORBIDDEN, "the API is read-only; set token_file in [http]")
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not _same(given.strip(), http.token.get_secret_value()):
            _log.debug("API request refused: wrong token", record="login", peer=request.remote)
            raise Refusal(
                HTTPStatus.UNAUTHORIZED,
                "a change needs the right token, as Authorization: Bearer TOKEN",
                headers={"WWW-Authenticate": 'Bearer realm="darc-caster"'},
            )
        return editor


def _same(given: str, secret: str) -> bool:
    """Digests are compared, so that the time taken tells nothing, not even the secret's length."""
    first, second = (
        hashlib.sha256(text.encode(errors="surrogateescape")).digest() for text in (given, secret)
    )
    return hmac.compare_digest(first, second)


async def _read_json(request: web.Request) -> object:
    too_large = Refusal(
        HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body may have at most {MAX_BODY_BYTES} bytes"
    )
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        return json.loads(await request.read())
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except json.JSONDecodeError as error:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"the body is not JSON: {error}") from None
    except (ValueError, RecursionError):
        message = "the body is not UTF-8, is nested too deeply, or has an endless number"
        raise Refusal(HTTPStatus.BAD_REQUEST, message) from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise Refusal(HTTPStatus.BAD_REQUEST, "the body was cut short") from None
