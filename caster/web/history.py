"""The routes for events and history: their queries, and the form of their answers."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from http import HTTPStatus

from aiohttp import web

from caster.config.errors import Problem
from caster.errors import UsageError
from caster.service.journal.journal import Journal, JournalUnavailableError
from caster.service.journal.records import MINUTE, Figures, Sheet, rfc3339
from caster.service.journal.store import DAY
from caster.web.replies import JSON, Refusal, json_reply, reply

DEFAULT_EVENTS = 1000
MAX_EVENTS_ASKED = 10_000
MAX_STEP = 366 * DAY

_STEPS_OF_ALL_STATIONS = 180  # by default; so many of 255 stations fit into one answer
_LATEST = 253_402_300_799  # the end of the year 9999
_LOST_PLUS = re.compile(r"(:[\d.]+) ")


class HistoryApi:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    async def events(self, request: web.Request) -> web.Response:
        since, until = _time(request, "since", 0), _time(request, "until", _LATEST)
        limit = _number(request, "limit", DEFAULT_EVENTS, MAX_EVENTS_ASKED)
        _check_order(since, until)
        with _refusals():
            found = await self._journal.events(since, until, _station(request), limit + 1)
        events = [
            event._asdict() | {"time": rfc3339(event.time, "milliseconds")}
            for event in found[-limit:]
        ]
        return json_reply({"events": events, "truncated": len(found) > limit})

    async def history(self, request: web.Request) -> web.Response:
        station, now = _station(request), self._journal.clock.now()
        step = math.ceil(_number(request, "step", MINUTE, MAX_STEP) / MINUTE) * MINUTE
        until = _time(request, "until", now)
        span = DAY if station else min(DAY, _STEPS_OF_ALL_STATIONS * step)
        since = _time(request, "since", max(0, until - span))
        if request.query.get("until"):
            _check_order(since, until)
        first = int(since // step) * step
        head = {"step": step, "since": rfc3339(first), "until": rfc3339(until)}
        with _refusals():
            sheets = await self._journal.history(first, until, station, step)
            return reply(await self._journal.off_loop(lambda: _answer(head, sheets)), JSON)


def _answer(head: object, sheets: dict[int, Sheet]) -> bytes:
    """A step at a time: one call for all of it would keep the event loop from running."""
    steps = (_rows(rfc3339(start), sheet) for start, sheet in sheets.items() if sheet)
    rows = ",".join(json.dumps(step, separators=(",", ":"))[1:-1] for step in steps)
    return f'{json.dumps(head)[:-1]}, "history": [{rows}]}}\n'.encode()


def _rows(time: str, sheet: Sheet) -> list[dict[str, object]]:
    return [_row(time, name, Figures(*values)) for name, values in sorted(sheet.items())]


def _row(time: str, station: str, figures: Figures) -> dict[str, object]:
    seconds_up = figures.seconds - figures.seconds_down
    return {
        "time": time,
        "station": station,
        "seconds": figures.seconds,
        "seconds_degraded": figures.seconds_degraded,
        "seconds_down": figures.seconds_down,
        "epochs": figures.epochs,
        "satellites": round(figures.satellite_seconds / max(1, seconds_up), 1),
        "bits_in": 8 * figures.bytes_in,
        "bits_out": 8 * figures.bytes_out,
        "epochs_dropped": figures.epochs_dropped,
        "packets": figures.packets,
        "packets_lost": figures.packets_lost,
    }


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise Refusal(HTTPStatus.BAD_REQUEST, str(error)) from None
    except JournalUnavailableError as error:
        raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None


def _station(request: web.Request) -> str | None:
    return request.query.get("station", "").encode(errors="replace").decode() or None


def _time(request: web.Request, key: str, default: float) -> float:
    if not (text := request.query.get(key)):
        return default
    seconds = math.nan
    if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", text):
        seconds = float(text)
    else:
        with suppress(ValueError):
            # An offset's + arrives as a space unless it was written as %2B.
            moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text.upper()))
            seconds = min(max(0, moment.timestamp()), _LATEST) if moment.tzinfo else math.nan
    if not seconds <= _LATEST:
        raise _wrong(key, "must be a time with its zone, as 2026-03-01T03:00:00Z, or Unix seconds")
    return seconds


def _number(request: web.Request, key: str, default: int, most: int) -> int:
    text = request.query.get(key) or str(default)
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= most):
        raise _wrong(key, f"must be a whole number from 1 to {most}")
    return int(text)


def _check_order(since: float, until: float) -> None:
    if since > until:
        raise _wrong("since", "must not be later than until")


def _wrong(key: str, message: str) -> Refusal:
    problem = Problem(key, message)
    return Refusal(HTTPStatus.BAD_REQUEST, str(problem), problems=[problem])
