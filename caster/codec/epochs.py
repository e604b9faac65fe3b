"""Decodes one run's packets, and gives out each epoch's messages together and in their order."""

from operator import itemgetter

from caster.codec.binding import Binding
from caster.codec.envelope import EPOCH_MARKS, Envelope
from caster.codec.methods import PAYLOAD_DECODERS
from caster.codec.others import RecordDecoder
from caster.codec.records import Joiner, Kind, read_varint
from caster.codec.repeats import MOVING_NAME
from caster.codec.runs import Counts
from caster.codec.thinness import Thinness
from caster.errors import DataError
from caster.stream import Message
from caster.stream.epoch import close_epoch
from caster.stream.reader import MAX_PART_BYTES

# An epoch whose last packet is missing goes out after this pause, in seconds. A full packet takes
# 1.7 s on a radio of 1,200 bit/s.
EPOCH_TIMEOUT = 2.0
# On a link that has shown longer pauses within an epoch, it waits twice as long, up to this.
MAX_EPOCH_TIMEOUT = 30.0
_FORGETTING = 0.99  # for each packet
MAX_EPOCH_MESSAGES = 1024
# A few bytes can name a long message, so a hostile epoch could swell without this.
MAX_EPOCH_BYTES = 3 * MAX_PART_BYTES


class EpochDecoder:
    def __init__(
        self, counts: Counts, binding: Binding, thinness: Thinness, timeout: float
    ) -> None:
        self.deadline: float | None = None
        self._counts = counts
        self._binding = binding
        self._thinness = thinness
        self._least_timeout = self._timeout = timeout
        self._joiner = Joiner()
        self._records = RecordDecoder()
        self._payloads = {form: decoder() for form, decoder in PAYLOAD_DECODERS.items()}
        self._previous: Envelope | None = None
        self._messages: list[tuple[int, Message]] = []  # each with its place
        self._place = 0
        self._whole = True
        self._refreshes: set[int] = set()  # the `id` of each of those messages that is one
        self._moving = False
        self._after_loss = False  # something is missing since the epoch before
        self._now = 0.0

    def add(self, packet: Envelope, now: float) -> list[Message]:
        """Takes packets in the order of their serials."""
        messages = self._follow(packet, now)
        if not self._read(packet):
            self._counts.undecodable += 1
        self._now, self.deadline = now, now + self._timeout
        if packet.last or len(self._messages) > MAX_EPOCH_MESSAGES:
            messages += self.finish(ended=packet.last)
        return messages

    def finish(self, *, ended: bool = False) -> list[Message]:
        """What has arrived of the epoch. If anything may be missing, its last message closes it."""
        if self.deadline is None:
            return []
        placed, whole, refreshes = self._messages, self._whole and ended, self._refreshes
        share = 0.0  # of the epoch that could be read; unknown if a packet is missing
        arrived = whole
        for decoder in self._payloads.values():
            coded, failed = decoder.finish()
            self._counts.undecodable += failed
            placed += coded
            whole &= not failed
            if failed and arrived:
                share = decoder.share_read()
        self._messages, self._refreshes, self._whole, self.deadline = [], set(), False, None
        messages = [message for _, message in sorted(placed, key=itemgetter(0))]
        if sum([message.size for message in messages]) > MAX_EPOCH_BYTES:
            self._counts.undecodable += 1
            messages, whole = [], False
        if not whole:
            # If its place was lost, a verbatim message may close the epoch before others have come.
            messages = close_epoch(sorted(messages, key=lambda message: message.more is False))
        after_loss, self._after_loss = self._after_loss or not whole, False
        messages = self._binding.release(
            messages, self._now, refreshes=refreshes, after_loss=after_loss, moving=self._moving
        )
        self._thinness.judge(messages, self._now, whole=whole, share=share)
        return messages

    def anchor_ages(self) -> dict[str, float]:
        return {k: v for each in self._payloads.values() for k, v in each.anchor_ages().items()}

    def _follow(self, packet: Envelope, now: float) -> list[Message]:
        """Takes note of a gap before this packet, and ends the epoch before it if need be."""
        previous, self._previous = self._previous, packet
        gap = 0 if previous is None else packet.serial - previous.serial - 1
        if gap:
            self._records.lost(gap)
        if gap or packet.first:
            self._joiner.interrupt()
            self._whole = False
        # Over fewer packets than there are marks, the mark cannot have come round again.
        same = previous is not None and previous.epoch == packet.epoch and gap < EPOCH_MARKS - 1
        if same and not packet.first:
            wanted = min(2 * (now - self._now), MAX_EPOCH_TIMEOUT)
            self._timeout = max(self._least_timeout, wanted, _FORGETTING * self._timeout)
            return []
        messages = self.finish()
        self._whole, self._place, self._after_loss = packet.first, 0, gap > 0
        return messages

    def _read(self, packet: Envelope) -> bool:
        """Whether all of the packet could be decoded."""
        fragment, understood = packet.payload, True
        try:
            if decoder := self._payloads.get(packet.format):
                fragment = decoder.add(packet.payload, packet.serial)
            records = self._joiner.feed(fragment)
        except DataError:
            self._joiner.interrupt()
            records, understood = [], False
        self._whole &= understood
        for record in records:
            try:
                if record.kind == Kind.PLACE:
                    self._place = read_varint(record.body)[0]
                elif message := self._records.decode(record):
                    self._messages.append((self._place, message))
                    if record.kind == Kind.REFRESH:
                        self._refreshes.add(id(message))
                    if record.kind in (Kind.KEEP, Kind.REFRESH):
                        self._moving |= record.body.startswith(MOVING_NAME)
            except DataError:
                understood = False
        return understood
