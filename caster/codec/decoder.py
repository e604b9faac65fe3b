"""Packets of any method to messages."""

from caster.codec import envelope
from caster.codec.binding import Binding, GivenStation
from caster.codec.envelope import Envelope
from caster.codec.epochs import EPOCH_TIMEOUT, EpochDecoder
from caster.codec.iar3.reception import Iar3Reception
from caster.codec.packet import THESIS_FORMATS, is_iar3
from caster.codec.runs import Counts, Run, Runs
from caster.codec.thesis import ThesisDecoder
from caster.codec.thinness import Thinness
from caster.errors import DataError
from caster.rtcm3.frame import crc24q
from caster.stream import Message
from caster.stream.station import WITHHELD

__all__ = ["Counts", "MessageDecoder"]

# Damage to its first byte can make one of our packets look like the thesis's, which have no check.
# So after checked packets, it takes so many of those in a row to be a change of method.
THESIS_CONVINCING = 3


class MessageDecoder:
    """One for each station. Bad data is counted and skipped; `now` is only a clock of arrival."""

    def __init__(self) -> None:
        self.counts = Counts()
        self.given = GivenStation()
        self.thinness = Thinness()  # all epochs are given out; a live output should ask this
        self.epoch_timeout = EPOCH_TIMEOUT  # may be raised before the first packet
        self._runs = Runs(self._new_run, self.counts)
        self._thesis, self._thesis_binding = ThesisDecoder(), Binding(self.given)
        self._iar3 = Iar3Reception(self.counts, self.given)
        self._checked = False  # whether the stream is in a format with a check
        self._unchecked: list[bytes] = []

    @property
    def deadline(self) -> float | None:
        """When `poll` is next due, if anything waits."""
        deadlines = [self._iar3.deadline]
        for run in self._runs.runs:
            deadlines += run.deadline, run.state.deadline
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    @property
    def withheld(self) -> str | None:
        """Why the latest observations were left out, if they were."""
        return WITHHELD if self.given.withholding else None

    @property
    def encoder(self) -> object:
        """Stands for the one that made the latest packet; None if that cannot be told."""
        if self._iar3.current:
            return self._iar3.encoder
        return self._runs.runs[0].encoder if self._runs.runs else None

    @property
    def lacks_anchors(self) -> bool:
        """Whether iar3 is heard, and has not given its latest epoch."""
        return self._iar3.current and self._iar3.lacks_anchors

    @property
    def reads_iar3(self) -> bool:
        return self._iar3.current

    def forget_locks(self) -> None:
        """Nothing has reached the receiver so far. Only iar3's lock times depend on that."""
        self._iar3.forget_locks()

    def feed(self, data: bytes, now: float) -> list[Message]:
        self.counts.packets += 1
        if data and data[0] in THESIS_FORMATS:
            return self._feed_thesis(data, now)
        self._unchecked.clear()
        if is_iar3(data):
            return self._feed_iar3(data, now)
        if not envelope.is_known(data):
            self.counts.unknown_format += bool(data)
            self.counts.damaged += not data
            return []
        try:
            packets = self._runs.add(envelope.unwrap(data), now)
        except DataError:
            self.counts.damaged += 1
            return []
        if not packets:
            return []
        ended, messages = self._iar3.leave(now), []
        self._checked = True
        run, *others = self._runs.runs
        for other in others:
            messages += other.state.finish()
        return ended + self._iar3.after(messages + _decode(run, packets, now), now)

    def poll(self, now: float) -> list[Message]:
        if self._iar3.deadline is not None and now >= self._iar3.deadline:
            return self._iar3.close()
        messages: list[Message] = []
        for run in self._runs.runs:
            if run.deadline is not None and now >= run.deadline:
                messages += _decode(run, run.release(), now)
            if run.state.deadline is not None and now >= run.state.deadline:
                messages += run.state.finish()
        return self._iar3.after(messages, now)

    def flush(self) -> list[Message]:
        """For when the stream ends: all that still waits. More packets may follow."""
        return self._iar3.close() + self._flush_runs()

    def anchor_ages(self) -> dict[str, float]:
        """Seconds from each satellite's anchor to the latest epoch, by names such as "G05"."""
        if self._iar3.current:
            return self._iar3.anchor_ages()
        if not self._checked:
            return self._thesis.anchor_ages()
        return self._runs.runs[0].state.anchor_ages() if self._runs.runs else {}

    def _flush_runs(self) -> list[Message]:
        messages = []
        for run in self._runs.runs:
            messages += _decode(run, run.release(), 0.0) + run.state.finish()
        return self._iar3.after(messages, 0.0)

    def _feed_iar3(self, data: bytes, now: float) -> list[Message]:
        ended = [] if self._iar3.current or crc24q(data) else self._flush_runs()
        messages = self._iar3.feed(data, now, self.epoch_timeout)
        self._checked |= self._iar3.current
        return ended + messages

    def _new_run(self) -> EpochDecoder:
        return EpochDecoder(self.counts, Binding(self.given), self.thinness, self.epoch_timeout)

    def _feed_thesis(self, data: bytes, now: float) -> list[Message]:
        self._unchecked.append(data)
        self.counts.damaged += 1
        if self._checked and len(self._unchecked) < THESIS_CONVINCING:
            return []
        messages = self._iar3.leave(now) + self._flush_runs()
        packets, self._unchecked, self._checked = self._unchecked, [], False
        self.counts.damaged -= len(packets)
        for packet in packets:
            try:
                messages += self._thesis_binding.release(self._thesis.feed(packet, now), now)
            except DataError:
                self.counts.undecodable += 1
        return messages


def _decode(run: Run[EpochDecoder], packets: list[Envelope], now: float) -> list[Message]:
    return [message for packet in packets for message in run.state.add(packet, now)]
