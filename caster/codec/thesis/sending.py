"""An epoch of any messages by one of the thesis's methods, which know only RTCM 2."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from caster import rtcm2
from caster.codec.envelope import Format
from caster.codec.enveloper import Enveloper
from caster.codec.others import count_bits
from caster.codec.records import verbatim
from caster.codec.settings import CodecSettings
from caster.codec.thesis.encoder import ThesisEncoder
from caster.stream import Epoch, Message
from caster.stream.station import StationMessages


class ThesisMethod:
    """RTCM 3 goes verbatim, in a run for each position."""

    def __init__(self, settings: CodecSettings, bits: Counter[str]) -> None:
        self._name = settings.method
        self._bits = bits
        self._enveloper = Enveloper(settings)
        self._station = StationMessages()
        self._encoder = ThesisEncoder(settings)
        self.anchor_ages = self._encoder.anchor_ages

    def encode(self, epoch: Epoch, *, spare: bool) -> list[bytes]:
        packets = []
        for part in self._station.parts(epoch.messages):
            if self._station.add(part, epoch.time):
                self._enveloper.start_run()
            packets += self._encode(part, epoch.time)
        return packets

    def _encode(self, part: Sequence[Message], time: float) -> list[bytes]:
        self._enveloper.begin(time)
        packets = []
        for _, alike in groupby(part, type):
            messages = list(alike)
            if words := [message for message in messages if isinstance(message, rtcm2.Message)]:
                coded = self._encoder.encode(words, time)
                self._bits[self._name] += 8 * sum(map(len, coded))
                packets += coded
            else:
                records = [verbatim(message) for message in messages]
                count_bits(records, self._bits)
                fragments = self._enveloper.fragments(records)
                packets += self._enveloper.wrap([(Format.VERBATIM, part) for part in fragments])
        return packets
