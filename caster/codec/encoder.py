"""Epochs to packets, by any method."""

from collections import Counter
from itertools import groupby

from caster import rtcm2
from caster.codec.envelope import Format
from caster.codec.enveloper import Enveloper
from caster.codec.iar2.encoder import Iar2Encoder
from caster.codec.others import count_bits
from caster.codec.packet import Packet
from caster.codec.records import verbatim
from caster.codec.settings import CodecSettings
from caster.codec.thesis import ThesisEncoder
from caster.stream import Epoch


class EpochEncoder:
    """One for each station, and each link whose settings differ."""

    def __init__(self, settings: CodecSettings) -> None:
        self.settings = settings
        self.bits: Counter[str] = Counter()  # where the bits of all packets so far went
        self._enveloper = Enveloper(settings)
        self._method: Iar2Encoder | ThesisEncoder
        if settings.method == "iar2":
            self._method = Iar2Encoder(settings, self._enveloper, self.bits)
        else:
            self._method = ThesisEncoder(settings)
        self._epoch = 0

    def encode(self, epoch: Epoch, now: float, *, spare: bool = False) -> list[Packet]:
        """All of an epoch's packets, at once. Anchors are scheduled by the epoch's own time.

        `spare` says that the link has room, which iar2 uses to send station messages more often.
        """
        self._enveloper.begin(epoch.time)
        counted = self.bits.total()
        if isinstance(self._method, Iar2Encoder):
            packets = self._enveloper.wrap(self._method.encode(epoch, spare=spare))
        else:
            packets = self._by_thesis(self._method, epoch)
        self.bits["headers and checks"] += 8 * sum(map(len, packets)) + counted - self.bits.total()
        number = self._epoch
        self._epoch += bool(packets)
        return [
            Packet(data, number, at == len(packets)) for at, data in enumerate(packets, start=1)
        ]

    def anchor_ages(self) -> dict[str, float]:
        """Seconds from each satellite's anchor to the latest epoch, by names such as "G05"."""
        return self._method.anchor_ages()

    def _by_thesis(self, thesis: ThesisEncoder, epoch: Epoch) -> list[bytes]:
        packets = []
        for _, run in groupby(epoch.messages, type):
            messages = list(run)
            if words := [message for message in messages if isinstance(message, rtcm2.Message)]:
                coded = thesis.encode(words, epoch.time)
                self.bits[self.settings.method] += 8 * sum(map(len, coded))
                packets += coded
            else:
                records = [verbatim(message) for message in messages]
                count_bits(records, self.bits)
                fragments = self._enveloper.fragments(records)
                packets += self._enveloper.wrap([(Format.VERBATIM, part) for part in fragments])
        return packets
