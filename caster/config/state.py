"""What a service remembers across restarts, in one file that is replaced whole or not at all."""

import errno
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from caster import host
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.config.editing import amended_station, api_station, whole_station
from caster.config.errors import ConfigError, Problem
from caster.config.fields import Section
from caster.config.headend import HeadEndConfig
from caster.config.loading import load
from caster.config.station import StationConfig
from caster.config.text import MAX_FILE_BYTES, read_text
from caster.errors import UsageError

_VERSION = 1


class State(Section):
    version: Literal[1] = 1
    # As they were PUT, so with their passwords.
    stations: dict[str, dict[str, Any]] = Field(default_factory=dict, repr=False)
    # Keys on top of the config file's stations.
    amendments: dict[str, dict[str, Any]] = Field(default_factory=dict, repr=False)
    password_changes: dict[str, int] = Field(default_factory=dict)
    deleted: list[str] = Field(default_factory=list)  # of the config file's stations
    addresses: dict[str, Annotated[int, Field(ge=0, lt=DIRECTORY_ADDRESS)]] = Field(
        default_factory=dict
    )


def effective(configured: HeadEndConfig, state: State) -> HeadEndConfig:
    """The config file with the API's changes on top. Raises a `UsageError` if they clash."""
    stations = {each.name: each for each in configured.stations if each.name not in state.deleted}
    stations |= _amended(configured, state)
    stations |= {
        name: whole_station(configured, name, keys) for name, keys in state.stations.items()
    }
    return configured.with_stations(stations.values())


def without_lapsed(configured: HeadEndConfig, state: State) -> State:
    """A station that has left the file, or no longer bears its amendment, is the file's again."""
    deleted = [each.name for each in configured.stations if each.name in state.deleted]
    amendments = {name: state.amendments[name] for name in _amended(configured, state)}
    return state.model_copy(update={"deleted": deleted, "amendments": amendments})


def _amended(configured: HeadEndConfig, state: State) -> dict[str, StationConfig]:
    stations = {}
    for name, keys in state.amendments.items():
        with suppress(ConfigError):
            stations[name] = amended_station(configured, name, keys)
    return stations


def state_path(config: Path) -> Path:
    folder = host.given_state_folder() or config.absolute().parent
    return folder / f"{config.stem}.state.json"


def events_path(config: Path) -> Path:
    return state_path(config).with_name(f"{config.stem}.events.sqlite")


def load_effective(path: Path) -> HeadEndConfig:
    """What a head end that is started with this config file would run."""
    return effective(load(path, HeadEndConfig), read_state(state_path(path)))


def read_state(path: Path | None) -> State:
    """A file that cannot be read is an error, since starting without it would lose stations."""
    if path is None or not os.path.exists(path):  # noqa: PTH110 - Path.exists can raise
        return State()
    try:
        data = json.loads(read_text(path))
        if isinstance(data, dict) and data.get("version") != _VERSION:
            raise UsageError(f"its version is not {_VERSION}, the one that this program knows")
        state = State.parse(data)
        for name, body in state.stations.items():
            api_station(name, body)
    except (ValueError, RecursionError) as error:
        advice = "mend it, or remove it to start from the config file alone"
        raise ConfigError([Problem("", f"unusable state file ({error}); {advice}")], path) from None
    return state


def write_state(path: Path, state: State) -> None:
    """Blocks until the new state is on the disk. After an `OSError` or a crash, the old one is."""
    text = json.dumps(state.model_dump(), indent=2) + "\n"
    if len(text) > MAX_FILE_BYTES:
        # The next start could not read it.
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    replace_file(path, text)


def replace_file(path: Path, text: str) -> None:
    """Whole or not at all, and for its owner alone."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        # It holds passwords.
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | host.O_BINARY, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    # The change is made by now, so a file system that cannot sync a folder is no failure.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
