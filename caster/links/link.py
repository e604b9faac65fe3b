"""What sources and outputs share: a status, and trying again for ever."""

import asyncio
import random
import socket
import ssl
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import structlog

from caster import host
from caster.errors import CasterError
from caster.links.url import NtripUrl, Url
from caster.ntrip.client import RefusedError

# Seconds: the first pause and the longest.
QUICK_RETRY = 0.2, 1.5
CASTER_RETRY = 1.0, 30.0
REFUSED_RETRY = 10.0, 60.0

_log = structlog.get_logger()


class LinkError(CasterError):
    """A link cannot be opened or has ended. The text is for the operator, and holds no secret."""


class FloodError(LinkError):
    """The peer sends more than any base does."""


@dataclass(slots=True)
class LinkStatus:
    url: str
    state: Literal["connecting", "listening", "connected", "waiting", "finished"] = "connecting"
    error: str | None = None  # the latest failure, until the link works again
    bytes: int = 0
    connections: int = 0
    dropped: int = 0  # writes
    clients: int = 0

    @property
    def connected(self) -> bool:
        return self.state == "connected"


class Backoff:
    """Pauses that double, a little at random, so that links which fell together part ways."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self._pause = first

    @classmethod
    def quick(cls) -> "Backoff":
        return cls(*QUICK_RETRY)

    def next(self) -> float:
        pause, self._pause = self._pause, min(2 * self._pause, self._longest)
        return pause * random.uniform(0.9, 1.0)

    def reset(self) -> None:
        self._pause = self._first


def describe(error: Exception) -> str:
    """The cause in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the TLS certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error.strerror}); does the port speak TLS?"
    if isinstance(error, socket.gaierror):
        return f"the host name does not resolve: {error.strerror}"
    if isinstance(error, OSError) and error.errno:
        cause = host.error_text(error).lower()
        return f"{error.filename}: {cause}" if error.filename else cause
    return str(error) or type(error).__name__


class Link(ABC):
    def __init__(self, url: Url, label: str) -> None:
        self.url = url
        self.status = LinkStatus(str(url))
        self.tried = asyncio.Event()  # the first attempt to open it is over
        self._log = _log.bind(link=label, url=str(url))
        self._retry = Backoff(*(CASTER_RETRY if isinstance(url, NtripUrl) else QUICK_RETRY))
        self._slow_retry = Backoff(*REFUSED_RETRY)
        self._logged: str | None = None

    async def run(self) -> None:
        """Keep the link up until cancelled."""
        try:
            while True:
                try:
                    await self._session()
                except (OSError, CasterError) as error:
                    await self._pause_after(error)
        finally:
            self.status.state = "finished"
            self.close()

    @abstractmethod
    async def bind(self) -> None:
        """Open a listening port now, to learn of a `LinkError`. `run` would keep trying."""

    @abstractmethod
    def close(self) -> None:
        """Undo `bind`. The end of `run` does that too."""

    @abstractmethod
    async def _session(self) -> None:
        """One connection, which ends by raising the reason."""

    async def _pause_after(self, error: Exception) -> None:
        slow = isinstance(error, RefusedError | FloodError)
        pause = (self._slow_retry if slow else self._retry).next()
        self.status.state = "waiting"
        self._report(describe(error))
        await asyncio.sleep(pause)
        self.status.state = "connecting"

    def _report(self, problem: str) -> None:
        self.status.error = problem
        self.tried.set()
        if problem != self._logged:
            self._log.warning("link down", error=problem)
            self._logged = problem

    def _opened(self) -> None:
        self.status.state = "connected"
        self.status.connections += 1
        self.tried.set()
        # A peer that accepts and then fails, time after time, is worth one line.
        if self._logged is None:
            self._log.info("link up")

    def _works(self) -> None:
        self.status.error = None
        self._retry.reset()
        self._slow_retry.reset()
        if self._logged is not None:
            self._log.info("link up")
            self._logged = None
