"""A running service's state file, written off the event loop."""

import asyncio
from pathlib import Path

import structlog

from caster.config.state import State, read_state, write_state
from caster.links import describe
from caster.service.base import StorageError

_log = structlog.get_logger()


class StateFile:
    """With no path, the state lasts as long as the process."""

    def __init__(self, path: Path | None) -> None:
        self.state = read_state(path)
        self.warning: str | None = None
        self._path = path

    async def save(self, state: State) -> None:
        """Raises a `StorageError`, and `state` is then as it was. One call at a time."""
        if self._path is not None and (state != self.state or self.warning):
            try:
                await asyncio.to_thread(write_state, self._path, state)
            except OSError as error:
                error.filename = None
                raise StorageError(f"cannot write {self._path}: {describe(error)}") from error
        self.state, self.warning = state, None

    async def try_to_save(self, state: State) -> None:
        """For what is worth keeping, but is no reason to stay off the air."""
        try:
            await self.save(state)
        except StorageError as error:
            self.state = state
            self.warning = f"{error}; stations may get other addresses after a restart"
            _log.warning("state not stored", error=str(error))
