"""What serving needs of a service's stations."""

from collections.abc import Collection, Sequence
from typing import Protocol

from caster.links import Mount
from caster.service.serving.nearest import Candidate
from caster.stream import Message

_IDS = range(1, 1024)  # what both RTCM versions can hold, and more than two channels can


class Base(Protocol):
    name: str
    mount: Mount
    id: int | None  # on NEAREST; another base under this name gets a new one
    relabeller: "Relabeller"

    @property
    def cycles(self) -> object:
        """For a `CycleWatch`."""

    @property
    def absence(self) -> str | None:
        """Why there is only the name, if someone waits for a station that the service lacks."""

    def candidate(self, now: float) -> Candidate: ...


class Bases(Protocol):
    @property
    def present(self) -> Sequence[Base]:
        """In the order of their names."""

    def station(self, name: str) -> Base:
        """Also an absent one. It stays the same for as long as its mount has subscribers."""


class Relabeller:
    """An epoch is rebuilt once, however many peers get it."""

    def __init__(self) -> None:
        self._latest: tuple[Sequence[Message], list[Message]] = (), []

    def apply(self, messages: Sequence[Message], station: int) -> list[Message]:
        if messages is not self._latest[0]:
            self._latest = messages, [each.with_station(station) for each in messages]
        return self._latest[1]


class StationIds:
    """No id is given again until all others have been."""

    def __init__(self) -> None:
        self._given: dict[int, None] = {}  # oldest first

    def new(self, address: int | None, held: Collection[int | None]) -> int:
        """The address if it can be, so that a base has the same id after a restart."""
        wishes = address or 0, *_IDS
        unused = (each for each in wishes if each in _IDS and each not in self._given)
        chosen = next(unused, None) or next(each for each in self._given if each not in held)
        self._given.pop(chosen, None)
        self._given[chosen] = None
        return chosen
