"""The API's description. Its schemas come from the models that the service itself uses."""

from functools import cache
from typing import Any

from caster.config import StationConfig
from caster.service.base import VERSION
from caster.service.status import Status
from caster.web.replies import JSON

_Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_TEXT = {"type": "string"}


def _record(**properties: object) -> _Json:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _json(description: str, schema: str) -> _Json:
    return {"description": description, "content": {JSON: {"schema": {"$ref": _SCHEMAS + schema}}}}


def _errors(descriptions: dict[str, str]) -> _Json:
    return {status: _json(text, "Error") for status, text in descriptions.items()}


def _operation(name: str, summary: str, responses: _Json, **more: object) -> _Json:
    return {"operationId": name, "summary": summary, "responses": responses, **more}


def _get(name: str, summary: str, schema: str) -> _Json:
    return {"get": _operation(name, summary, {"200": _json(summary, schema)})}


def _get_text(name: str, summary: str, media_type: str) -> _Json:
    found = {"description": summary, "content": {media_type: {"schema": _TEXT}}}
    return {"get": _operation(name, summary, {"200": found})}


def _schemas() -> _Json:
    reference = _SCHEMAS + "{model}"
    status = Status.model_json_schema(mode="serialization", ref_template=reference)
    station = StationConfig.model_json_schema(mode="serialization", ref_template=reference)
    station["description"] = "A station as it runs, with its secrets hidden."
    change = StationConfig.model_json_schema(ref_template=reference)
    change["description"] = (
        "The keys of [[stations]]. The source must be on the network. "
        "A name, if given, must be that of the path."
    )
    change["required"].remove("name")
    del change["properties"]["password_file"]
    return {
        **status.pop("$defs"),
        "Status": status,
        "Station": station,
        "StationChange": change,
        "Config": {"type": "object", "description": "The sections and keys of the config file."},
        "Description": {"type": "object", "required": ["openapi", "paths"]},
        "Health": _record(alive={"const": True}),
        "Readiness": _record(ready={"type": "boolean"}, reason={"type": ["string", "null"]}),
        "Error": _record(
            error=_TEXT, problems={"type": "array", "items": _record(key=_TEXT, message=_TEXT)}
        ),
    }


def _station_path(name_schema: _Json) -> _Json:
    unknown = _errors({"404": "There is no such station."})
    refusals = _errors(
        {
            "401": "The token is missing or wrong.",
            "403": "The service has no token, or is no head end.",
            "507": "The change could not be stored, and was not made.",
        }
    )
    put = {
        "200": _json("The station was replaced.", "Station"),
        "201": _json("The station was added.", "Station"),
        **refusals,
        **_errors(
            {
                "400": "The body is not JSON.",
                "409": "The station does not go with the rest of the config.",
                "413": "The body is too large.",
                "422": "The name, a key or a value is not allowed; see `problems`.",
            }
        ),
    }
    delete = {"204": {"description": "The station was removed."}, **refusals, **unknown}
    body = {"required": True, **_json("All of the station's settings.", "StationChange")}
    token: list[_Json] = [{"token": []}]
    return {
        "parameters": [{"name": "name", "in": "path", "required": True, "schema": name_schema}],
        "get": _operation(
            "getStation", "One station", {"200": _json("The station.", "Station"), **unknown}
        ),
        "put": _operation(
            "putStation", "Add or replace a station", put, requestBody=body, security=token
        ),
        "delete": _operation("deleteStation", "Remove a station", delete, security=token),
    }


@cache
def describe() -> _Json:
    schemas = _schemas()
    readiness = {
        "200": _json("Data flows.", "Readiness"),
        "503": _json("No data flows, for this reason.", "Readiness"),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "darc-caster", "version": VERSION},
        "paths": {
            "/": _get_text("getDashboard", "The dashboard", "text/html"),
            "/healthz": _get("getHealth", "The process is alive", "Health"),
            "/readyz": {"get": _operation("getReadiness", "Whether data flows", readiness)},
            "/metrics": _get_text("getMetrics", "Metrics for Prometheus", "text/plain"),
            "/api/v1/status": _get("getStatus", "Stations, channels and clients", "Status"),
            "/api/v1/config": _get("getConfig", "The effective config, secrets hidden", "Config"),
            "/api/v1/stations/{name}": _station_path(schemas["Station"]["properties"]["name"]),
            "/api/v1/openapi.json": _get("getDescription", "This description", "Description"),
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
