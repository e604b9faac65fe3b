"""What all services have in common, and all that `caster.web` and the runner need of one.

In process, a service is an asynchronous context manager:

    async with HeadEnd(HeadEndConfig.parse({...})) as service:
        print(service.status())
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AsyncExitStack
from importlib.metadata import version
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

from caster.config import ServiceConfig, StationConfig
from caster.config.common import EventsConfig
from caster.errors import CasterError
from caster.links import descriptors
from caster.service.journal.journal import Journal
from caster.service.journal.records import rfc3339
from caster.service.problems import Onsets
from caster.service.status import ServiceKind, Status

Config = TypeVar("Config", bound=ServiceConfig)

VERSION = version("darc-caster")
_DEFAULT_EVENTS = EventsConfig.parse({})

# Gets a station's version, or None if there is no such station, and raises to prevent a change.
Precondition = Callable[[str | None], None]


class StorageError(CasterError):
    """A change could not be stored, and so was not made."""


class ConflictError(CasterError):
    """A change is good in itself, but does not go with the rest of the running config."""


class StationEditor(Protocol):
    """The logic behind the config API. The caller checks the token.

    A change that raises `ConfigError`, `ConflictError` or `StorageError` has changed nothing.
    """

    def get(self, name: str) -> StationConfig | None: ...

    def version(self, name: str) -> str | None:
        """Differs after each change of the station."""

    async def put(self, name: str, body: object, check: Precondition | None = None) -> bool:
        """Add a station (True) or replace one (False), given its parsed JSON."""

    async def patch(self, name: str, body: object, check: Precondition | None = None) -> bool:
        """Change the keys given. Whether there was such a station."""

    async def delete(self, name: str, check: Precondition | None = None) -> bool:
        """Whether there was such a station."""

    async def give_back(self, name: str, check: Precondition | None = None) -> bool:
        """Undo all changes to a station of the config file. Whether the file has it."""


class Service(ABC, Generic[Config]):
    kind: ClassVar[ServiceKind]

    def __init__(self, config: Config) -> None:
        self.config = config  # what runs now; a reload replaces it
        self.reload_error: str | None = None
        self.journal = Journal(self.status, lambda: self.config.events or _DEFAULT_EVENTS)
        self._started = time.monotonic()
        self._onsets = Onsets()
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await self.start(stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @abstractmethod
    async def start(self, stack: AsyncExitStack) -> None:
        """Open listeners and start tasks, and leave on `stack` what undoes that."""

    @abstractmethod
    async def reload(self, config: Config) -> None:
        """Run `config` from now on, or raise a `CasterError` or `OSError` and go on as before."""

    @abstractmethod
    def why_not_ready(self) -> str | None:
        """None while data flows."""

    @abstractmethod
    def describe(self, status: Status) -> None:
        """Fill in the stations, channels and whatever else this service has."""

    @property
    def editor(self) -> StationEditor | None:
        """Only a head end has stations to edit."""
        return None

    def effective_config(self) -> dict[str, Any]:
        """Ready for JSON, with secrets hidden."""
        return self.config.shown()

    def status(self) -> Status:
        reason = self.why_not_ready()
        http, now, utc = self.config.http, time.monotonic(), self.journal.clock.now()
        status = Status(
            service=self.kind,
            version=VERSION,
            time=rfc3339(utc, "milliseconds"),
            uptime=round(now - self._started, 1),
            ready=reason is None,
            reason=reason,
            editable=self.editor is not None and http is not None and http.token is not None,
        )
        if self.reload_error:
            status.warnings.append(f"the config was not reloaded: {self.reload_error}")
        self.describe(status)
        status.warnings += filter(None, [*self.journal.warnings(), descriptors.shortage()])
        self._onsets.date(status, now, utc)
        return status
