"""The API's description. Its schemas come from the models that the service itself uses."""

from functools import cache
from typing import Any

from caster.config import StationConfig
from caster.service.base import VERSION
from caster.service.status import Status
from caster.web.history import DEFAULT_EVENTS, MAX_EVENTS_ASKED, MAX_STEP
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
    change["properties"]["password_file"]["description"] = "Only what GET gave, which keeps it."
    patch = {
        "type": "object",
        "description": "The keys to change. Null takes a key away.",
        "additionalProperties": False,
        "properties": {
            key: schema if key in ("name", "source") else {"anyOf": [schema, {"type": "null"}]}
            for key, schema in change["properties"].items()
        },
    }
    return {
        **status.pop("$defs"),
        "Status": status,
        "Station": station,
        "StationChange": change,
        "StationPatch": patch,
        **_history_schemas(),
        "Config": {"type": "object", "description": "The sections and keys of the config file."},
        "Description": {"type": "object", "required": ["openapi", "paths"]},
        "Health": _record(alive={"const": True}),
        "Readiness": _record(ready={"type": "boolean"}, reason={"type": ["string", "null"]}),
        "Error": _record(
            error=_TEXT, problems={"type": "array", "items": _record(key=_TEXT, message=_TEXT)}
        ),
    }


def _history_schemas() -> _Json:
    def count(description: str) -> _Json:
        return {"type": "integer", "minimum": 0, "description": description}

    time = {"type": "string", "format": "date-time"}
    kinds = "start, stop, station, position, channel, link, archive, warning, config, login, clock"
    event = _record(
        time=time,
        station={"type": ["string", "null"]},
        kind={**_TEXT, "description": f"Such as {kinds}."},
        level={"enum": ["info", "warning"]},
        message=_TEXT,
    )
    figures = _record(
        time={**time, "description": "The start of the step."},
        station=_TEXT,
        seconds=count("For which the service ran and had this station."),
        seconds_degraded=count("Of those."),
        seconds_down=count("Of those."),
        epochs=count("In the step."),
        satellites={"type": "number", "description": "The mean while it was not down."},
        bits_in=count("RTCM at a head end; packets at a mux or a rover."),
        bits_out=count("Packets at a head end or a mux; RTCM at a rover."),
        epochs_dropped=count("For want of room on a channel, or stale."),
        packets=count("Received by a mux or a rover."),
        packets_lost=count("On the way to a rover."),
    )
    return {
        "Events": _record(
            events={"type": "array", "items": event, "description": "Oldest first."},
            truncated={"type": "boolean", "description": "Older ones were left out."},
        ),
        "History": _record(
            step=count("Seconds."),
            since=time,
            until=time,
            history={"type": "array", "items": figures, "description": "By time and station."},
        ),
    }


def _history_paths() -> _Json:
    def query(name: str, description: str, schema: _Json) -> _Json:
        or_empty = {"anyOf": [schema, {"const": "", "description": "As if left out."}]}
        return {"name": name, "in": "query", "description": description, "schema": or_empty}

    def up_to(most: int) -> _Json:
        return {"type": "integer", "minimum": 1, "maximum": most}

    def path(name: str, summary: str, own: _Json) -> _Json:
        errors = {"400": "The query is wrong, or too wide.", "503": "The store does not answer."}
        responses = {"200": _json(summary, name), **_errors(errors)}
        return {"get": _operation(f"get{name}", summary, responses, parameters=[*shared, own])}

    time = {"anyOf": [{**_TEXT, "format": "date-time"}, {"type": "number", "minimum": 0}]}
    shared = [
        query("since", "RFC 3339, or Unix seconds.", time),
        query("until", "The same; what is at this time is left out.", time),
        query("station", "Only this one.", _TEXT),
    ]
    limit = query(
        "limit", f"The newest so many; {DEFAULT_EVENTS} by default.", up_to(MAX_EVENTS_ASKED)
    )
    step = query("step", "Seconds, rounded up to whole minutes; 60 by default.", up_to(MAX_STEP))
    return {
        "/api/v1/events": path("Events", "What has happened", limit),
        "/api/v1/history": path("History", "Each station's figures over time", step),
    }


def _station_paths(name_schema: _Json) -> _Json:
    def station(description: str) -> _Json:
        tag = {"description": "This version of the station, for If-Match.", "schema": _TEXT}
        return {**_json(description, "Station"), "headers": {"ETag": tag}}

    def change(name: str, summary: str, responses: _Json, schema: str | None = None) -> _Json:
        errors = {
            "401": "The token is missing or wrong.",
            "403": "The service has no token, or is no head end.",
            "409": "The result does not go with the rest of the config.",
            "412": "If-Match or If-None-Match does not hold.",
            "507": "The change could not be stored, and was not made.",
        }
        more: _Json = {"security": [{"token": []}], "parameters": conditions}
        if schema:
            more["requestBody"] = {"required": True, **_json("The station's keys.", schema)}
            errors["400"] = "The body is not JSON."
            errors["413"] = "The body is too large."
            errors["422"] = "The name, a key or a value is not allowed; see `problems`."
        return _operation(name, summary, responses | _errors(errors), **more)

    conditions = [
        {"name": header, "in": "header", "description": meaning, "schema": _TEXT}
        for header, meaning in [
            ("If-Match", "Only if the station still has this ETag."),
            ("If-None-Match", "With *, only if there is no such station."),
        ]
    ]
    parameters = [{"name": "name", "in": "path", "required": True, "schema": name_schema}]
    unknown = _errors({"404": "There is no such station."})
    found = {"200": station("The station."), **unknown}
    put = {"200": station("The station was replaced."), "201": station("The station was added.")}
    removed = {"204": {"description": "The station was removed."}, **unknown}
    return {
        "/api/v1/stations/{name}": {
            "parameters": parameters,
            "get": _operation("getStation", "One station", found),
            "put": change("putStation", "Add or replace a station", put, "StationChange"),
            "patch": change("patchStation", "Change some keys", found, "StationPatch"),
            "delete": change("deleteStation", "Remove a station", removed),
        },
        "/api/v1/stations/{name}/override": {
            "parameters": parameters,
            "delete": change("giveBackStation", "Give a station back to the config file", found),
        },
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
            **_station_paths(schemas["Station"]["properties"]["name"]),
            **_history_paths(),
            "/api/v1/openapi.json": _get("getDescription", "This description", "Description"),
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
