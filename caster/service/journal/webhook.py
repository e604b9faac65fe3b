"""Posts alerts as JSON, in order, and tries again while the peer is down."""

import asyncio
import html
import socket
from collections import deque
from http import HTTPStatus
from itertools import islice
from typing import Any

import aiohttp

from caster.links import Backoff, describe
from caster.service.journal.observer import Alert
from caster.service.journal.records import MAX_MESSAGE_LENGTH, rfc3339

MAX_WAITING_ALERTS = 1000
TIMEOUT = 10.0  # seconds
PAUSE = 1.0  # seconds between posts, which is what Slack allows

_RETRY = 1.0, 60.0  # seconds: the first pause and the longest
_ALERTS_IN_A_POST = 20
_MAX_TEXT_BYTES = 4000  # ntfy takes 4,096
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Webhook:
    def __init__(self, service: str) -> None:
        self.url: str | None = None
        self.error: str | None = None  # never holds the URL, which is a secret
        self._origin = {"service": service, "host": socket.gethostname()}
        self._waiting: deque[dict[str, Any]] = deque()
        self._dropped = 0
        self._work = asyncio.Event()

    def follow(self, url: str | None) -> None:
        if url != self.url:
            self.url, self.error = url, None
            if url is None:
                self._waiting.clear()

    def add(self, alert: Alert, time: float) -> None:
        if self.url is None:
            return
        condition = alert.condition
        self._waiting.append(
            {
                "time": rfc3339(time),
                "state": "over" if condition.sound else "fault",
                "station": condition.station,
                "kind": condition.kind,
                "message": condition.message[:MAX_MESSAGE_LENGTH],
                "seconds": round(alert.seconds),
            }
        )
        if len(self._waiting) > MAX_WAITING_ALERTS:
            self._waiting.popleft()
            self._dropped += 1
        self._work.set()

    async def run(self) -> None:
        backoff = Backoff(*_RETRY)
        while True:
            while self.url is None or not self._waiting:
                self._work.clear()
                await self._work.wait()
            batch, dropped = self._batch(), self._dropped
            if await self._post(self.url, self._body(batch)):
                # Some may have been dropped meanwhile.
                while self._waiting and any(self._waiting[0] is alert for alert in batch):
                    self._waiting.popleft()
                self._dropped -= dropped
                backoff.reset()
                await asyncio.sleep(PAUSE)
            else:
                await asyncio.sleep(backoff.next())

    def _batch(self) -> list[dict[str, Any]]:
        batch = list(islice(self._waiting, _ALERTS_IN_A_POST))
        while len(self._body(batch)["message"].encode()) > _MAX_TEXT_BYTES:
            batch.pop()
        return batch

    def _body(self, alerts: list[dict[str, Any]]) -> dict[str, Any]:
        title = "darc-caster {service} on {host}".format(**self._origin)
        lines = [f"{self._dropped} earlier alerts were dropped"] if self._dropped else []
        message = "\n".join([*lines, *map(_line, alerts)])
        # Slack reads <...> as a mention or a link, and a reason may quote a base's own words.
        text = html.escape(f"{title}\n{message}", quote=False)
        return {"text": text, "title": title, "message": message, **self._origin, "alerts": alerts}

    async def _post(self, url: str, body: dict[str, Any]) -> bool:
        """False if it is worth another try."""
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT)) as session,
                session.post(url, json=body, allow_redirects=False) as response,
            ):
                status = response.status
        except TimeoutError:
            self.error = f"no answer within {TIMEOUT:g} s"
        except aiohttp.ClientConnectorCertificateError:
            self.error = "its certificate is not trusted"
        except aiohttp.ClientConnectorError as error:
            self.error = describe(error.os_error)
        except (aiohttp.ClientError, OSError, ValueError):
            self.error = "no valid answer"
        else:
            accepted = status < HTTPStatus.MULTIPLE_CHOICES
            self.error = None if accepted else f"it answers with status {status}"
            return status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING
        return False


def _line(alert: dict[str, Any]) -> str:
    about = f"{alert['station']} " if alert["station"] else ""
    state = f"Over after {alert['seconds']} s" if alert["state"] == "over" else "Fault"
    return f"{state}: {about}{alert['message']} ({alert['time']})"
