"""What each request of the config API makes of a head end's state."""

import hashlib
import json
from typing import Literal

from caster.config import HeadEndConfig, StationConfig
from caster.config.editing import (
    Override,
    amended_station,
    changed_override,
    new_override,
    whole_station,
)
from caster.config.state import State


def version_of(station: StationConfig, state: State) -> str:
    """Of what `GET` shows. A hash of the password would let anyone try guesses against it."""
    facts = [station.shown(), state.password_changes.get(station.name, 0)]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]


def overridden(configured: HeadEndConfig, state: State) -> dict[str, Literal["changed", "removed"]]:
    return {
        name: "removed" if name in state.deleted else "changed"
        for name in (station.name for station in configured.stations)
        if name in state.deleted or name in state.stations or name in state.amendments
    }


def without_override(state: State, name: str) -> State:
    def others(table: dict[str, object]) -> dict[str, object]:
        return {other: value for other, value in table.items() if other != name}

    tables = ("stations", "amendments", "password_changes")
    deleted = [other for other in state.deleted if other != name]
    return state.model_copy(
        update={"deleted": deleted, **{key: others(getattr(state, key)) for key in tables}}
    )


def with_removed(state: State, name: str) -> State:
    state = without_override(state, name)
    return state.model_copy(update={"deleted": [*state.deleted, name]})


def with_changed(
    configured: HeadEndConfig,
    state: State,
    old: StationConfig | None,
    name: str,
    body: object,
    *,
    partial: bool,
) -> State:
    """Raises a `ConfigError` if the station would be wrong."""
    if old is None:
        override = new_override(name, body)
    elif name in state.stations:
        override = changed_override(old, Override(state.stations[name], False), body, partial)
    else:
        was = Override(state.amendments.get(name, {}), amends=True)
        override = changed_override(old, was, body, partial)
    new = (amended_station if override.amends else whole_station)(configured, name, override.keys)
    changes = state.password_changes.get(name, 0) + (old is not None and old.secret != new.secret)
    table = "amendments" if override.amends else "stations"
    # The old table, so that a station keeps its place in the list.
    return without_override(state, name).model_copy(
        update={
            table: getattr(state, table) | {name: override.keys},
            "password_changes": state.password_changes | ({name: changes} if changes else {}),
        }
    )


def changed_keys(old: StationConfig, new: StationConfig) -> list[str]:
    return [key for key, value in new if value != getattr(old, key)]
