"""What the format's readers make of arbitrary bits, and what its writers make of that again.

The entropy coder reads any integer as something, so arbitrary bits reach the corners that no base
does. Each reading yields plain values, and the vectors hold their hash as the release gave it.
"""

from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from hashlib import sha256, shake_128
from random import Random

from caster.bits import BitReader
from caster.codec import ans, envelope, records
from caster.codec.fkp import FkpDecoder
from caster.codec.iar2.format import anchor, bridge, dialects, payload, syntax, update
from caster.codec.iar2.format.quantities import Dialect
from caster.codec.ssr import tables
from caster.codec.ssr.decoder import SsrDecoder
from caster.darc import LongMessage
from caster.darc.transmitter import frame_messages
from caster.errors import DataError

# Both sides of each border between two rows of tables.
BORDERS_MS = (0, 150, 400, 800, 1500, 2500, 3500, 5500, 7500, 12_000, 25_000)
AGES_MS = [age + more for age in BORDERS_MS for more in (0, 1)]


def digest(reading):
    return sha256(repr([_plain(value) for value in reading()]).encode()).hexdigest()


def _plain(value):
    """Without the names of types and fields, which are free to change."""
    if isinstance(value, int | bytes | str | None):
        return int(value) if isinstance(value, int) else value
    if isinstance(value, Dialect):
        return value.number, value.system.name
    if is_dataclass(value):
        return [_plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, dict):
        value = sorted(value.items())
    return [item if type(item) is int else _plain(item) for item in value]


def _bytes(size, *seed):
    return shake_128(repr(seed).encode()).digest(size)


def _reader(*seed):
    return ans.Reader(int.from_bytes(_bytes(400, *seed)))


def _or_refusal(read, *arguments, **options):
    try:
        return read(*arguments, **options)
    except DataError:
        return "refused"


def entropy_tables():
    chance = Random(1)
    for scale in range(64):
        values = [int(chance.random() * 2**bits) * (-1) ** bits for bits in range(47)]
        values = [v for v in values if abs(v) < 4 or v.bit_length() > scale // 2 + 4] + [0, 1, -1]
        writer, context = ans.Writer(), ans.Context("any", scale, signed=scale % 2 == 0)
        for value in values:
            writer.residual(value, scale)
            writer.number(value if context.signed else abs(value), context)
        reader = ans.Reader(state := writer.finish(scale))
        yield hex(state), [(reader.residual(0, scale), reader.number(0, context)) for _ in values]
        yield _reader(scale).value(0, ans.bell_for(1 << scale // 2))
    for age in range(len(BORDERS_MS) + 1):
        writer = ans.Writer()
        writer.values([0] * len(anchor.tables_at(age)), anchor.tables_at(age))
        yield hex(writer.finish(1 << 40))


def dialect_table():
    for wire_id in range(61):
        each = dialects.DIALECTS[wire_id]
        yield each, each.period_ms, each.cell_kinds, each.whole_kinds, each.usual, each.aligned
        yield each.stamp(0, 0), sha256(repr(each.lock_bounds).encode()).digest()
        slots = [kind << 6 | signal for kind in range(3) for signal in (0, 4, 8, 16)]
        yield [each.size(slot, variant) for slot in slots for variant in range(each.variants)]
    for wire_id in (3, 6, 52):
        bounds = dialects.DIALECTS[wire_id].lock_bounds
        yield [anchor.wait_unit(bounds, at) for at in range(-1, len(bounds) + 1)]
    # Only a size near a power of two shows a small change in the usual noise.
    for kind, noise_pm in enumerate((3 * 10**9, 200 * 10**9, 20 * 10**9)):
        usual = anchor.layout_of(dialects.DIALECTS[6], (0, 1, 64, 128), (1, 1, 1, 1), 0)
        for size in (noise_pm // 64, noise_pm // 64 + 1):
            layout = replace(usual, sizes=[size] * 4)
            yield anchor.usual_level(layout, 1 + kind, dialects.DIALECTS[6])
    yield [anchor.age_class(age) for age in AGES_MS]
    yield [anchor.motion_bits(level, size) for level in range(32) for size in (1, 139_601_742)]


def envelopes():
    for seed in range(40):
        form = envelope.Format((3, 5)[seed % 2])
        serial = envelope.first_serial(seed * 400_001) + seed
        flags = (bool(seed & bit) for bit in (2, 4, 8))
        data = envelope.wrap(envelope.Envelope(form, serial, seed % 8, *flags, _bytes(seed % 5)))
        yield data, envelope.unwrap(data), _or_refusal(envelope.unwrap, data[:-1])


def payloads():
    for seed in range(150):
        yield (read := _or_refusal(payload.read, _bytes(20 + seed, seed), 5000))
        if read != "refused":
            yield payload.write(read, 5000), payload.age_of(read, 345_600_123)


def _anchors(seeds):
    for seed in seeds:
        yield (read := _or_refusal(syntax.code_anchor, _reader("anchor", seed)))
        if read == "refused":
            continue
        models = {track.id: anchor.Model(read, track) for track in read.tracks}
        syntax.code_anchor(writer := ans.Writer(), read)
        yield hex(writer.finish())
        yield (later := _or_refusal(syntax.code_anchor, _reader("bridge", seed), old=models))
        if later != "refused":
            # A reader takes some values that a writer has no code for.
            with suppress(LookupError, ValueError):
                new = {track.id: anchor.Model(later, track) for track in later.tracks}
                yield hex(bridge.bridge(640, new, 33, models))
        for age_ms in (AGES_MS[seed % len(AGES_MS)], 997 * (seed % 90)):
            reader = _reader("update", seed, age_ms)
            yield (found := _or_refusal(update.read_update, reader, read, models, age_ms))
            if found != "refused" and all(each.values for each in found):
                with suppress(LookupError, ValueError):
                    measured = update.measure(read, models, found, age_ms)
                    update.write_update(writer := ans.Writer(), read, measured, age_ms, (3, -2))
                    yield hex(writer.finish())


def record_streams():
    for seed in range(30):
        sizes = (0, 1, 7, 8, 130, 1024, 2047)[: 1 + seed % 7]
        cutter = records.Cutter([records.Record(n, _bytes(size)) for n, size in enumerate(sizes)])
        joiner = records.Joiner()
        while fragment := cutter.take(2 + seed * 8):
            yield (
                cutter.remaining,
                fragment[:4],
                [(k, len(body)) for k, body in joiner.feed(fragment)],
            )
    for seed in range(80):
        data = _bytes(seed % 9, seed)
        yield _or_refusal(records.Joiner().feed, bytes([seed % 2]) + data)
        yield _or_refusal(records.read_varint, b"\x80" * (seed % 7) + data)
        yield _or_refusal(records.unpack, bytes([seed]) + _bytes(7, seed))


def record_heads():
    for head in (b"\x7f", b"\x80", b"\x80\x7f", b"\x80\x80", b"\x80\x80\x80", b"\xf0\xff\x01"):
        yield _or_refusal(records.Joiner().feed, b"\0" + head)


def ssr_tables():
    for seed in range(120):
        yield _or_refusal(tables.read_table, BitReader(_bytes(90, seed)), seed % 4, 6)


def ssr_tables_written():
    """Which form a table takes is the writer's choice, so only what is read back counts."""
    for column in (
        [0] * 9 + [5],
        [3, -4, 9, 1],
        [900, 901, 899, 900],
        [2**20, -(2**19), 2**18, -(2**21)],
    ):
        code = tables.table([[value] for value in column])
        data = (code.value << -code.length % 8).to_bytes((code.length + 7) // 8)
        yield tables.read_table(BitReader(data), len(column), 1)


def ssr_records():
    decoder = SsrDecoder()
    for seed in range(400):
        yield _or_refusal(decoder.decode, _bytes(60, seed))


def fkp_records():
    for seed in range(60):
        decoder, head = FkpDecoder(), seed * 499 << 1 | seed % 2 << 16
        for is_anchor in (1, 0, 0):
            state = int.from_bytes(_bytes(40, seed, is_anchor)) << 17 | head | is_anchor
            yield _or_refusal(decoder.decode, state.to_bytes(43))


def full_darc_frames():
    messages = [LongMessage(256 + seed, _bytes(255, seed)) for seed in range(16)]
    for frame in ("A0", "A1", "B", "C"):
        yield b"".join(frame_messages(messages, frame))


READINGS = {
    "full_darc_frames": full_darc_frames,
    **{
        reading.__name__: reading
        for reading in (dialect_table, envelopes, payloads, entropy_tables, record_streams)
    },
    **{
        reading.__name__: reading
        for reading in (record_heads, ssr_tables, ssr_tables_written, ssr_records, fkp_records)
    },
    **{f"anchors_{n}": lambda n=n: _anchors(range(30 * n, 30 * n + 30)) for n in range(8)},
}
