"""iar2 payloads to observation messages."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from caster.codec.ans import Reader
from caster.codec.iar2.channels import Dialect, Header, Observed
from caster.codec.iar2.dialects import join, satellite_name
from caster.codec.iar2.payload import MAX_CHUNKS, NewAnchor, Payload, age_of
from caster.codec.iar2.store import MAX_EPOCH_CHANNELS, Store, Stored, weight_of
from caster.codec.iar2.syntax import code_anchor
from caster.codec.iar2.update import read_update
from caster.errors import DataError
from caster.gnss.time import WEEK_MS
from caster.stream import Message

MAX_STUCK = 256  # bundles of an epoch that wait for an anchor


class _Bundle(NamedTuple):
    payload: Payload
    chunks: deque[tuple[int, NewAnchor | int]]  # the name for a new anchor, and what each needs
    value: int


class Iar2Decoder:
    """For one encoder run. It collects an epoch's satellites until it is told to `finish`."""

    def __init__(self) -> None:
        self._store = Store()
        self._satellites: dict[tuple[Header, int], list[Observed]] = {}
        self._weight = 0
        self._stuck: deque[_Bundle] = deque(maxlen=MAX_STUCK)
        self._ages: dict[Dialect, list[tuple[list[Observed], int]]] = {}

    def add(self, payload: Payload, serial: int) -> None:
        self._store.repair(payload.repairs)
        sources: list[NewAnchor | int] = [*payload.anchors, *payload.updates]
        chunks = enumerate(sources, serial * MAX_CHUNKS)
        for count, value in payload.bundles:
            stuck = self._read_bundle(_Bundle(payload, deque(islice(chunks, count)), value))
            if stuck is not None:
                self._stuck.append(stuck)

    def finish(self) -> tuple[list[tuple[int, Message]], int]:
        """The epoch's messages with their ranks, and how many packets could not all be read."""
        # A repair may have come in a later packet than the update that needs it.
        failed = len({id(bundle.payload) for bundle in self._stuck if self._read_bundle(bundle)})
        self._stuck.clear()
        messages = []
        for (header, time), satellites in self._satellites.items():
            try:
                messages += join(header, time, satellites)
            except DataError:
                failed = failed or 1
        self._satellites, self._weight = {}, 0
        return messages, failed

    def anchor_ages(self) -> dict[str, float]:
        return {
            name: age_ms / 1000
            for dialect, groups in self._ages.items()
            for satellites, age_ms in groups
            for satellite in satellites
            if (name := satellite_name(dialect, satellite.id))
        }

    def _read_bundle(self, bundle: _Bundle) -> _Bundle | None:
        """What is left of it, if some chunk cannot be read."""
        payload, chunks, value = bundle
        try:
            while chunks:
                name, source = chunks[0]
                if isinstance(source, NewAnchor):
                    reader = Reader(value)
                    old = self._store.models(source.former if source.bridged else None)
                    stored = self._store.add(name, code_anchor(reader, old=old), source.former)
                    value = self._read(reader.state, stored, 0)
                else:
                    stored = self._store.get(source)
                    value = self._read(value, stored, age_of(payload, stored.anchor.time))
                chunks.popleft()
        except DataError:
            return _Bundle(payload, chunks, value)
        return None

    def _read(self, value: int, stored: Stored, age_ms: int) -> int:
        """Takes an update off a bundle, and returns the rest."""
        if self._weight > MAX_EPOCH_CHANNELS:
            raise DataError(f"an epoch holds at most {MAX_EPOCH_CHANNELS} channels")
        reader = Reader(value)
        satellites = read_update(reader, stored.models, age_ms)
        header, time = stored.anchor.header, (stored.anchor.time + age_ms) % WEEK_MS
        self._weight += weight_of(satellites) or 1
        if (header, time) not in self._satellites:
            self._satellites[header, time], self._ages[header.dialect] = [], []
        self._satellites[header, time] += satellites
        self._ages[header.dialect].append((satellites, age_ms))
        return reader.state
