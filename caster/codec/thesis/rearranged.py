"""RM (section 5.4): every value in full, and what the messages repeat only once."""

from collections.abc import Mapping

from caster.bits import BitReader, BitWriter
from caster.codec.settings import CodecSettings
from caster.codec.thesis import fields
from caster.codec.thesis.epoch import Readings, TableEpoch
from caster.codec.thesis.method import Coded, Splitter, as_many_as_fit
from caster.codec.thesis.parts import Header, Label
from caster.codec.thesis.satellite import read_whole, write_whole

_Z_COUNT_BITS = 13
_TIME_BITS = 20


class RearrangedWriter:
    def __init__(self, settings: CodecSettings) -> None:
        self._splitter = Splitter(Header.RM, settings.max_packet)

    def write(self, epoch: TableEpoch, time: float) -> Coded:
        return as_many_as_fit(
            list(epoch.satellites),
            lambda chosen: self._splitter.packets(epoch, _body(epoch.only(chosen)), time),
        )

    def anchor_times(self) -> Mapping[int, float]:
        return {}


def _body(epoch: TableEpoch) -> BitWriter:
    body = BitWriter()
    body.unsigned(epoch.health, fields.HEALTH_BITS)
    body.unsigned(epoch.z_count, _Z_COUNT_BITS)
    body.unsigned(epoch.microseconds, _TIME_BITS)
    fields.write_signals(body, epoch.signals)
    body.unsigned(len(epoch.satellites), fields.COUNT_BITS)
    for satellite, readings in epoch.satellites.items():
        fields.write_satellite(body, satellite, readings, epoch.signals)
        write_whole(body, readings)
    return body


class RearrangedReader:
    def read(self, label: Label, body: BitReader, now: float) -> TableEpoch:
        health = body.unsigned(fields.HEALTH_BITS)
        z_count, microseconds = body.unsigned(_Z_COUNT_BITS), body.unsigned(_TIME_BITS)
        signals = fields.read_signals(body)
        satellites: dict[int, Readings] = {}
        for _ in range(body.unsigned(fields.COUNT_BITS)):
            satellite, present = fields.read_satellite(body, signals, satellites)
            satellites[satellite] = read_whole(body, present)
        fields.expect_end(body)
        return TableEpoch(label.station, health, z_count, microseconds, signals, satellites)

    def anchor_times(self) -> Mapping[int, float]:
        return {}
