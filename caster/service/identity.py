"""What a head end or a mux sends as, in air format 2: its network, its key and its time."""

import asyncio
import re
import secrets
import time
from pathlib import Path

import structlog

from caster.air.broadcast import Identity
from caster.air.directory import NAME_PATTERN
from caster.config.air import RANDOM_NAME_LENGTH, AirConfig
from caster.config.errors import ConfigError, Problem
from caster.config.headend import TransmitterConfig
from caster.config.state import replace_file
from caster.config.text import read_text
from caster.errors import UsageError
from caster.links import describe

_NAME_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ23456789"  # none that is easily misread
_TIME_INTERVAL = 60.0  # seconds between stored times
_TIME_PATTERN = "[0-3]?[0-9]{1,9}"  # it must fit into a beacon's 32 bits

_log = structlog.get_logger()


class IdentityKeeper:
    """Keeps a random network's name and the time beside the state file, if there is one.

    A running rover takes up a keyed broadcast only if its time is later than the last one's. So a
    computer whose clock has gone back over a power cut counts on from the stored time.
    """

    def __init__(self, state_path: Path | None) -> None:
        self.identity: Identity | None = None  # None in air format 1
        self._state_path = state_path
        self._random_name: str | None = None
        self._unstored: dict[str, str] = {}  # why, by kind of file
        self._time_is_read = False
        self._origin: float | None = None  # of the monotonic clock, while the wall clock is behind
        self._ahead_until = 0.0  # on the monotonic clock

    async def plan(self, config: TransmitterConfig) -> Identity | None:
        """Raises a `ConfigError` if what is stored cannot be read."""
        if config.air_format == 1:
            return None
        air = config.air or AirConfig()
        if air.key and not self._time_is_read:
            if stored := self._read("time", _TIME_PATTERN):
                self._origin = int(stored) + 1 - time.monotonic()
            self._time_is_read = True
        return Identity(air.network or await self._own_name(), air.key)

    def utc(self) -> float:
        """For beacons, in seconds since 1970."""
        wall = time.time()
        if self._origin is not None and wall >= self._origin + time.monotonic():
            self._origin = None
        utc = wall if self._origin is None else self._origin + time.monotonic()
        return utc + (time.monotonic() < self._ahead_until)

    def begin_broadcast(self) -> None:
        """Its first beacon must be later than the last one of the broadcast that it replaces."""
        self._ahead_until = time.monotonic() + 1

    async def keep_time(self) -> None:
        while True:
            if self.identity and self.identity.key:
                await self._store("time", str(int(self.utc())))
            await asyncio.sleep(_TIME_INTERVAL)

    def warnings(self) -> list[str]:
        warnings = list(self._unstored.values())
        keyed = self.identity is not None and self.identity.key is not None
        if keyed and self._origin is not None and self.utc() - time.time() > _TIME_INTERVAL:
            warnings.append(
                "the clock is behind the time that was last on the air: set it; if it is right, "
                f"stop this service, remove {self._path('time')}, and restart it and its rovers"
            )
        return warnings

    async def _own_name(self) -> str:
        self._random_name = self._random_name or self._read("network", NAME_PATTERN)
        if self._random_name is None or "network" in self._unstored:
            letters = (secrets.choice(_NAME_LETTERS) for _ in range(RANDOM_NAME_LENGTH))
            self._random_name = self._random_name or "".join(letters)
            await self._store("network", self._random_name)
        return self._random_name

    def _path(self, kind: str) -> Path | None:
        path = self._state_path
        return path and path.with_name(f"{path.stem.removesuffix('.state')}.{kind}")

    def _read(self, kind: str, pattern: str) -> str | None:
        path = self._path(kind)
        if path is None or not path.is_file():
            return None
        try:
            if not re.fullmatch(pattern, text := read_text(path).strip()):
                raise UsageError(f"holds no {kind}")
        except UsageError as error:
            raise ConfigError([Problem("", f"{error}; mend it or remove it")], path) from None
        return text

    async def _store(self, kind: str, text: str) -> None:
        if (path := self._path(kind)) is None:
            return
        try:
            await asyncio.to_thread(replace_file, path, text + "\n")
        except OSError as error:
            error.filename = None
            why = f"cannot write {path}: {describe(error)}; a restart will lose the {kind}"
            if self._unstored.get(kind) != why:
                _log.warning("state not stored", error=why)
            self._unstored[kind] = why
        else:
            self._unstored.pop(kind, None)
