"""iar2 as the table of methods sees it."""

from collections import Counter

from caster.codec.enveloper import Enveloper
from caster.codec.iar2.decoder import Iar2Decoder
from caster.codec.iar2.encoder import Iar2Encoder
from caster.codec.iar2.format import payload
from caster.codec.settings import CodecSettings
from caster.stream import Epoch


class Iar2Method:
    def __init__(self, settings: CodecSettings, bits: Counter[str]) -> None:
        self._enveloper = Enveloper(settings)
        self._encoder = Iar2Encoder(settings, self._enveloper, bits)
        self.anchor_ages = self._encoder.anchor_ages

    def encode(self, epoch: Epoch, *, spare: bool) -> list[bytes]:
        self._enveloper.begin(epoch.time)
        return self._enveloper.wrap(self._encoder.encode(epoch, spare=spare))


class Iar2Payloads:
    def __init__(self) -> None:
        self._decoder = Iar2Decoder()
        self.finish, self.anchor_ages = self._decoder.finish, self._decoder.anchor_ages

    def add(self, data: bytes, serial: int) -> bytes:
        parts = payload.read(data, serial)
        self._decoder.add(parts, serial)
        return parts.fragment
