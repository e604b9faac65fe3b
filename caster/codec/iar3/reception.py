"""The iar3 decoder beside the other formats' decoders, with which it shares one receiver."""

from collections import deque

from caster.codec.binding import GivenStation
from caster.codec.iar3.format.decoder import REACH_MS, Iar3Decoder, Tally
from caster.codec.iar3.format.syntax import STAMPS
from caster.codec.runs import Counts
from caster.gnss.time import wrap
from caster.stream import Message
from caster.transform.slips import NewArcs

_REMEMBERED_RUNS = 3


class Iar3Reception:
    def __init__(self, counts: Counts, given: GivenStation) -> None:
        self.deadline: float | None = None
        self.current = False  # the latest good packet was one of iar3
        self.lacks_anchors = False  # the latest packet of iar3 gave no observations
        self.encoder: object = None  # stands for the latest packet's run
        self._counts = counts
        self._given = given
        self._decoder = Iar3Decoder()
        self._stamps: deque[tuple[object, int]] = deque(maxlen=_REMEMBERED_RUNS)
        self._new_arcs: NewArcs | None = None

    @property
    def tally(self) -> Tally:
        return self._decoder.tally

    def anchor_ages(self) -> dict[str, float]:
        return self._decoder.anchor_ages()

    def forget_locks(self) -> None:
        self._decoder.forget_locks()

    def feed(self, packet: bytes, now: float, timeout: float) -> list[Message]:
        decoder, tally, counts = self._decoder, self._decoder.tally, self._counts
        before, runs = decoder.latest, tally.runs
        counted = tally.lost, tally.late, tally.refused, tally.incomplete
        decoder.positioned = self._given.position is not None
        frames = decoder.feed(packet)
        counts.lost += tally.lost - counted[0]
        counts.duplicates += tally.late - counted[1]
        counts.damaged += tally.refused - counted[2]
        counts.undecodable += tally.incomplete - counted[3]
        if decoder.latest is before or decoder.latest is None:
            return []
        if tally.runs != runs:
            self._change_run(before.stamp if before else None, decoder.latest.stamp)
        self.current = True
        self.lacks_anchors = all(frame.more is None for frame in frames)
        self.deadline = now + timeout if decoder.waiting else None
        self._given.withholding = decoder.positioned and not decoder.placed
        if any(frame.more is None for frame in frames):
            return self._given.add(frames, now)
        return [*frames]

    def close(self) -> list[Message]:
        self.deadline = None
        return [*self._decoder.close()]

    def leave(self, now: float) -> list[Message]:
        """For when a packet of another format has come. Gives the epoch that was open."""
        if not self.current:
            return []
        messages = self.close()
        self._decoder.restart()
        self.current, self._new_arcs = False, NewArcs(now)
        return messages

    def after(self, messages: list[Message], now: float) -> list[Message]:
        """Another format's messages, whose whole cycles are not those that iar3 gave."""
        if self._new_arcs is None or not messages:
            return messages
        if self._new_arcs.is_over(now):
            self._new_arcs = None
            return messages
        return self._new_arcs.show(messages)

    def _change_run(self, former_stamp: int | None, stamp: int) -> None:
        """A run that returns is known again, so that two which alternate can be noticed."""
        known = (e for e, at in self._stamps if 0 <= wrap(stamp - at, STAMPS) < REACH_MS // 1000)
        encoder = next(known, object())
        if former_stamp is not None:
            self._stamps.append((self.encoder, former_stamp))
        self.encoder = encoder
