"""iar2 payloads to observation messages."""

from collections import deque
from dataclasses import dataclass

from caster.codec.ans import Reader
from caster.codec.iar2.format.dialects import join, satellite_name
from caster.codec.iar2.format.held_anchors import (
    MAX_EPOCH_QUANTITIES,
    HeldAnchor,
    HeldAnchors,
    weight_of,
)
from caster.codec.iar2.format.payload import MAX_CHUNKS, Payload, age_of
from caster.codec.iar2.format.quantities import Dialect, Header, Observed
from caster.codec.iar2.format.syntax import code_anchor
from caster.codec.iar2.format.update import read_update
from caster.errors import DataError
from caster.gnss.time import WEEK_MS
from caster.stream import Message

MAX_STUCK = 256  # bundles of an epoch that wait for an anchor


@dataclass(slots=True)
class _Bundle:
    """What is still to be read of one."""

    payload: Payload
    serial: int
    chunks: range  # their indices in the payload
    value: int


class Iar2Decoder:
    """For one encoder run. It collects an epoch's satellites until it is told to `finish`."""

    def __init__(self) -> None:
        self._held = HeldAnchors()
        self._satellites: dict[tuple[Header, int], list[Observed]] = {}
        self._weight = 0
        self._chunks, self._share_read = 0, 1.0
        self._stuck: deque[_Bundle] = deque(maxlen=MAX_STUCK)
        self._ages: dict[Dialect, list[tuple[list[Observed], int]]] = {}

    def add(self, payload: Payload, serial: int) -> None:
        self._held.repair(payload.repairs)
        end = 0
        for given in payload.bundles:
            bundle = _Bundle(payload, serial, range(end, end := end + given.chunks), given.value)
            if not self._read_bundle(bundle):
                self._stuck.append(bundle)
        self._chunks += end

    def finish(self) -> tuple[list[tuple[int, Message]], int]:
        """The epoch's messages with their ranks, and how many packets could not all be read."""
        # A repair may have come in a later packet than the update that needs it.
        stuck = [each for each in self._stuck if not self._read_bundle(each)]
        failed = len({id(each.payload) for each in stuck})
        unread = sum(len(each.chunks) for each in stuck)
        self._chunks, self._share_read = 0, 1 - unread / (self._chunks or 1)
        self._stuck.clear()
        messages = []
        for (header, time), satellites in self._satellites.items():
            try:
                messages += join(header, time, satellites)
            except DataError:
                failed = failed or 1
        self._satellites, self._weight = {}, 0
        return messages, failed

    def share_read(self) -> float:
        """Of the finished epoch's chunks, each of which holds a few satellites."""
        return self._share_read

    def anchor_ages(self) -> dict[str, float]:
        return {
            name: age_ms / 1000
            for dialect, groups in self._ages.items()
            for satellites, age_ms in groups
            for satellite in satellites
            if (name := satellite_name(dialect, satellite.id))
        }

    def _read_bundle(self, bundle: _Bundle) -> bool:
        """Whether all could be read. If not, the bundle is left with the rest."""
        payload, anchors, held = bundle.payload, bundle.payload.anchors, self._held
        for at in bundle.chunks:
            try:
                if at < len(anchors):
                    former, reader = anchors[at].former, Reader(bundle.value)
                    old = held.models(former if anchors[at].bridged else None)
                    name = bundle.serial * MAX_CHUNKS + at
                    entry = held.add(name, code_anchor(reader, old=old), former)
                    bundle.value = self._read(reader.state, entry, 0)
                else:
                    entry = held.get(payload.updates[at - len(anchors)])
                    age_ms = age_of(payload, entry.anchor.time)
                    bundle.value = self._read(bundle.value, entry, age_ms)
            except DataError:
                bundle.chunks = range(at, bundle.chunks.stop)
                return False
        return True

    def _read(self, value: int, entry: HeldAnchor, age_ms: int) -> int:
        """Takes an update off a bundle, and returns the rest."""
        if self._weight > MAX_EPOCH_QUANTITIES:
            raise DataError(f"an epoch holds at most {MAX_EPOCH_QUANTITIES} quantities")
        reader, anchor = Reader(value), entry.anchor
        satellites = read_update(reader, anchor, entry.models, age_ms)
        self._weight += weight_of(satellites) or 1
        collected = self._satellites.get(key := (anchor.header, (anchor.time + age_ms) % WEEK_MS))
        if collected is None:
            collected = self._satellites[key] = []
            self._ages[anchor.header.dialect] = []
        collected += satellites
        self._ages[anchor.header.dialect].append((satellites, age_ms))
        return reader.state
