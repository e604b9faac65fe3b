"""What a service remembers across restarts, in one file that is replaced whole or not at all."""

import errno
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.config.errors import ConfigError, Problem
from caster.config.fields import Section
from caster.config.headend import HeadEndConfig
from caster.config.loading import load
from caster.config.station import StationConfig
from caster.config.text import MAX_FILE_BYTES, read_text
from caster.errors import UsageError
from caster.links.url import HIDDEN, NtripUrl, PushUrl, SimUrl, parse_url

_VERSION = 1
_LOCAL_SOURCE = (
    "the API takes network sources only (ntrip://, ntrip+tls:// without ?ca=, push://, tcpcli://, "
    "tcpsvr://) and sim://; put a file, a device or a program into the config file"
)


class State(Section):
    version: Literal[1] = 1
    # As they were PUT, so with their passwords.
    stations: dict[str, dict[str, Any]] = Field(default_factory=dict, repr=False)
    deleted: list[str] = Field(default_factory=list)  # of the config file's stations
    addresses: dict[str, Annotated[int, Field(ge=0, lt=DIRECTORY_ADDRESS)]] = Field(
        default_factory=dict
    )


def effective(configured: HeadEndConfig, state: State) -> HeadEndConfig:
    """The config file with the API's changes on top. Raises a `UsageError` if they clash."""
    stations = {each.name: each for each in configured.stations if each.name not in state.deleted}
    stations |= {name: api_station(name, body) for name, body in state.stations.items()}
    return configured.with_stations(stations.values())


def api_station(name: str, body: object) -> StationConfig:
    """A station from the network, which must not make us open a local file, device or program."""
    if not isinstance(body, dict):
        raise ConfigError([Problem("", "a station is a JSON object with the keys of [[stations]]")])
    if body.get("name", name) != name:
        raise ConfigError([Problem("name", "must be left out, or be the name in the path")])
    # Before validation, which would read the file.
    if body.get("password_file") is not None:
        raise ConfigError([Problem("password_file", "is not taken by the API; give password")])
    station = StationConfig.parse({**body, "name": name})
    if not (station.source.network or isinstance(station.source, SimUrl)):
        raise ConfigError([Problem("source", _LOCAL_SOURCE)])
    return station


def with_kept_password(body: dict[str, Any], old: StationConfig | None) -> dict[str, Any]:
    """A station that was read from the API and is written back has *** for its password."""
    url = parse_url(body["source"], "source")
    given = url.password if isinstance(url, NtripUrl | PushUrl) else None
    if (given if body.get("password") is None else body["password"]) != HIDDEN:
        return body
    kept = None if old is None else old.url
    # Otherwise whoever edits a station could have its password sent to another host.
    if not isinstance(kept, NtripUrl | PushUrl) or _host(kept) != _host(url):
        raise ConfigError([Problem("password", f"{HIDDEN} only keeps that of the same caster")])
    return {**body, "password": kept.password}


def _host(url: object) -> object:
    return (url.address, url.tls) if isinstance(url, NtripUrl) else None


def state_path(config: Path) -> Path:
    # systemd gives a list if a unit has several.
    folder = os.environ.get("STATE_DIRECTORY", "").split(":")[0] or config.absolute().parent
    return Path(folder) / f"{config.stem}.state.json"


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
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        # It holds passwords.
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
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
