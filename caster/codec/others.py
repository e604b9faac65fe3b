"""Turns all that is not coded as observations into records, and back."""

from collections import Counter

from caster.codec.plugins import PLUGINS
from caster.codec.records import MAX_RECORD, Kind, Record, read_verbatim, verbatim
from caster.codec.repeats import RepeatDecoder, RepeatEncoder
from caster.codec.settings import CodecSettings
from caster.errors import UsageError
from caster.stream import Message

_REPEATS = (Kind.KEEP, Kind.REFRESH, Kind.REPEAT)
_PURPOSES: dict[int, str] = {
    **dict.fromkeys(_REPEATS, "repeated messages"),
    Kind.PLACE: "side information",
    Kind.SSR: "SSR",
    Kind.FKP: "FKP",
}


def count_bits(records: list[Record], bits: Counter[str]) -> None:
    for record in records:
        bits[_PURPOSES.get(record.kind, "verbatim")] += 8 * len(record.body)


class RecordEncoder:
    def __init__(self, settings: CodecSettings, repeats: RepeatEncoder) -> None:
        self.repeats = repeats
        self._plugins = [(plugin.kind, plugin.encoder(settings)) for plugin in PLUGINS]

    def encode(self, message: Message, time: float, step: float) -> Record:
        if message.more is not None:
            return verbatim(message)
        for kind, plugin in self._plugins:
            body = plugin.encode(message, time)
            if body is not None:
                if len(body) > MAX_RECORD:
                    raise UsageError(f"a record holds {MAX_RECORD} bytes, not {len(body)}")
                return Record(kind, body)
        return self.repeats.encode(message, time, step)


class RecordDecoder:
    def __init__(self) -> None:
        self._repeats = RepeatDecoder()
        self._plugins = {int(plugin.kind): plugin.decoder() for plugin in PLUGINS}

    def decode(self, record: Record) -> Message | None:
        if record.kind in _REPEATS:
            return self._repeats.decode(record)
        if plugin := self._plugins.get(record.kind):
            return plugin.decode(record.body)
        return read_verbatim(record)

    def lost(self, packets: int) -> None:
        for plugin in self._plugins.values():
            plugin.lost(packets)
