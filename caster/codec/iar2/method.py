"""iar2 as the table of methods sees it."""

from collections import Counter

from caster.codec.enveloper import Enveloper
from caster.codec.iar2.decoder import Iar2Decoder
from caster.codec.iar2.encoder import Iar2Encoder
from caster.codec.iar2.format import payload
from caster.codec.others import RecordEncoder
from caster.codec.repeats import RepeatEncoder
from caster.codec.settings import CodecSettings
from caster.stream import Epoch
from caster.stream.station import Change, StationMessages


class Iar2Method:
    """A run has one position, or else is a moving base's and has a position in every epoch."""

    def __init__(self, settings: CodecSettings, bits: Counter[str]) -> None:
        self._settings = settings
        self._bits = bits
        self._enveloper = Enveloper(settings)
        self._station = StationMessages()
        self._repeats = RepeatEncoder(settings.ids_interval)
        self._encoder = self._new_encoder()

    def encode(self, epoch: Epoch, *, spare: bool) -> list[bytes]:
        packets = []
        for messages in self._station.parts(epoch.messages):
            part = Epoch(tuple(messages), epoch.time)
            self._follow_position(part)
            self._enveloper.begin(part.time)
            packets += self._enveloper.wrap(self._encoder.encode(part, spare=spare))
        return packets

    def anchor_ages(self) -> dict[str, float]:
        return self._encoder.anchor_ages()

    def _follow_position(self, part: Epoch) -> None:
        was_moving = self._station.moving
        change = self._station.add(part.messages, part.time)
        moving, jumped = self._station.moving, change is Change.JUMPED
        if change:
            self._repeats.forget_position(descriptors_too=jumped)
        if jumped or moving != was_moving or (change and not moving):
            self._repeats.start_run(part.time, moving=moving)
            self._enveloper.start_run()
            self._encoder = self._new_encoder()

    def _new_encoder(self) -> Iar2Encoder:
        records = RecordEncoder(self._settings, self._repeats)
        return Iar2Encoder(self._settings, self._enveloper, records, self._bits)


class Iar2Payloads:
    def __init__(self) -> None:
        self._decoder = Iar2Decoder()
        self.finish, self.anchor_ages = self._decoder.finish, self._decoder.anchor_ages
        self.share_read = self._decoder.share_read

    def add(self, data: bytes, serial: int) -> bytes:
        parts = payload.read(data, serial)
        self._decoder.add(parts, serial)
        return parts.fragment
