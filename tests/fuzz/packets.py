"""What can come over the air or from a broker, with every check made good after the damage."""

import json
import random
from contextlib import suppress
from functools import cache

from caster import darc, rtcm2, rtcm3
from caster.air import radio
from caster.air.check import CHECK_SIZE, sealed
from caster.air.directory import Directory, Entry, build_pages, parse_page
from caster.air.packetfile import PacketFileReader, Record
from caster.codec import envelope
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.envelope import EPOCH_MARKS, Envelope, Format
from caster.codec.epochs import MAX_EPOCH_BYTES
from caster.codec.packet import has_own_check
from caster.codec.settings import MAX_PACKET, METHODS, MIN_IAR3_PACKET, MIN_PACKET, CodecSettings
from caster.darc import block
from caster.darc.transmitter import frame_messages
from caster.errors import DataError
from caster.gnss.geodesy import Geodetic
from caster.links.mqtt.messages import Echo, EpochMessage, Ping, Presence
from caster.stream import MessageWriter
from tests.codec import support
from tests.codec.iar3 import extremes
from tests.codec.iar3.generate import checked
from tests.codec.thesis.streams import encode, facts, generate
from tests.fuzz.messages import content, content_seeds, epochs_of, messages_of, runs, samples
from tests.fuzz.mutation import join, split

THESIS_METHODS = tuple(method for method in METHODS if method not in ("iar2", "iar3"))
_IDS_INTERVAL = 3.0  # so that a short input has renewed anchors, bridges and repairs


def _encoded(data, method, max_packet=MAX_PACKET):
    encoder = EpochEncoder(CodecSettings(method, _IDS_INTERVAL, max_packet, run_id=0))
    return [(b.time, packet.data) for b in epochs_of(data) for packet in encoder.encode(b, b.time)]


def _round_trip(data, method, loss=0.0):
    """What went in and what came out. The input's size chooses the size of the packets."""
    max_packet = MIN_PACKET if len(data) % 3 == 0 else MAX_PACKET
    decoder, decoded, chance = MessageDecoder(), [], random.Random(data)
    for time, packet in _encoded(data, method, max_packet):
        assert len(packet) <= max_packet
        if chance.random() >= loss:
            decoded += decoder.feed(packet, time)
    return [m for epoch in epochs_of(data) for m in epoch.messages], decoded + decoder.flush()


def iar2_round_trip(data):
    sent, decoded = _round_trip(data, "iar2")
    assert decoded == sent


def iar2_loss(data):
    """Whatever is lost, each observation that comes out went in."""
    sent, decoded = _round_trip(data, "iar2", loss=0.25)
    assert _observations(decoded) <= _observations(sent)


def _observations(messages):
    found = set()
    for message in messages:
        with suppress(DataError):
            found.update(
                support.facts([message.with_more(False)]) if message.more is not None else ()
            )
    return found


def iar2_content_seeds():
    return content_seeds() + [content(run) for run in runs()]


def thesis_content_seeds():
    rough = (generate(seed, 6, satellites=3, rough=0.05) for seed in range(4))
    made = [content(m for _, epoch in epochs for m in epoch) for epochs in rough]
    return made + [content(s) for s in samples() if any(isinstance(m, rtcm2.Message) for m in s)]


def thesis_round_trip(data):
    """The tables keep every value, but neither "more follows" nor the order of satellites."""

    def said(messages):
        frames = [m for m in messages if isinstance(m, rtcm3.Frame)]
        words = [m.with_more(True) for m in messages if isinstance(m, rtcm2.Message)]
        return frames, set(facts(words))

    # After RTCM 3's checked packets a decoder doubts the first few others, so no mixtures here.
    data = content(m for m in messages_of(data) if isinstance(m, rtcm2.Message)) or data
    for method in THESIS_METHODS:
        sent, decoded = _round_trip(data, method)
        assert said(decoded) == said(sent), method


def _bare(packet):
    """A byte of flags, which has the packets lost before this one too, and the payload."""
    inner = envelope.unwrap(packet)
    flags = (inner.format is Format.IAR2) << 2 | inner.first << 1 | inner.last
    return bytes([flags]) + inner.payload


@cache
def iar2_seeds():
    return [join(_bare(p) for _, p in _encoded(seed, "iar2")[:12]) for seed in iar2_content_seeds()]


def _wrapped(parts):
    serial = epoch = 0
    for part in filter(None, parts):
        form = Format.IAR2 if part[0] & 4 else Format.VERBATIM
        first, last = bool(part[0] & 2), bool(part[0] & 1)
        serial += part[0] >> 3
        payload = part[1:][: MAX_PACKET - envelope.OVERHEAD]
        yield envelope.wrap(Envelope(form, serial, epoch % EPOCH_MARKS, first, last, True, payload))
        serial, epoch = serial + 1, epoch + last


def _decode(packets):
    decoder, writer, given, taken = MessageDecoder(), MessageWriter(), 0, 0
    for index, packet in enumerate(packets):
        taken += 1
        given += len(writer.write(decoder.poll(index / 2) + decoder.feed(packet, index / 2)))
    assert given + len(writer.write(decoder.flush())) <= MAX_EPOCH_BYTES * taken
    json.dumps(decoder.anchor_ages(), allow_nan=False)


def iar2_packets(data):
    """With them the verbatim format, and the records of repeats, SSR and FKP."""
    _decode(_wrapped(split(data)))


def iar3_round_trip(data):
    """Whatever a base says, the encoder writes no packet that the decoder refuses."""
    decoder, max_packet = MessageDecoder(), MIN_IAR3_PACKET if len(data) % 3 == 0 else MAX_PACKET
    for time, packet in _encoded(data, "iar3", max_packet):
        assert len(packet) <= max_packet
        decoder.feed(packet, time)
    assert not (decoder.counts.damaged or decoder.counts.lost or decoder.counts.duplicates)


def iar3_seeds():
    return [join(packet[:-3] for packet in extremes.packets(seed, 10)) for seed in range(8)]


def iar3_packets(data):
    """Each part is also tried a little shorter, since a packet must end where its fields do."""
    bodies = (bytes([0x30 | part[0] & 7]) + part[1:252] for part in filter(None, split(data)))
    _decode(checked(body[: len(body) - cut]) for body in bodies for cut in range(3))


def thesis_seeds():
    epochs = list(generate(1, 10, satellites=4, rough=0.05))
    return [
        join(packet for _, packet in encode(epochs, method, max_packet=size)[:16])
        for method in THESIS_METHODS
        for size in (MIN_PACKET, MAX_PACKET)
    ] + [join(packet for _, packet in _encoded(content_seeds()[2], "iar2"))]


def thesis_packets(data):
    """They have no check, so this takes any bytes as they are: damaged envelopes too."""
    _decode(part[:MAX_PACKET] for part in split(data))


def directory_seeds():
    entries = [Entry("north", 1, Geodetic(59.3, 18.0)), Entry("south", 2), Entry("x" * 40, 510)]
    return [
        join(page[:-CHECK_SIZE] for page in build_pages(entries, size) * 2) for size in (56, 255)
    ]


def directory(data):
    known = Directory()
    for now, part in enumerate(split(data)):
        with suppress(DataError):
            known.take(parse_page(sealed(part)), now)
        known.note_packet(1)
        names = [entry.name for entry in known.entries.values()]
        assert len(set(names)) == len(names)
        again = Directory()
        for page in build_pages(known.entries.values(), MIN_PACKET):
            again.take(parse_page(page), 0)
        assert again.entries == known.entries


def _long_messages():
    return [darc.LongMessage(at, data[:200]) for at, data in enumerate(split(thesis_seeds()[-2]))][
        :4
    ]


def radio_seeds():
    return [join(map(radio.frame, [*_long_messages(), darc.LongMessage(7, b"\x28\0\0abc")]))]


def radio_frames(data):
    """However the bytes are sliced, the same packets come; and a good one comes after anything."""
    parts = [*split(data), b"\0" + radio.frame(good := darc.LongMessage(3, b"\x01good"))]
    receiver = radio.RadioReceiver()
    received = [message for part in parts for message in receiver.feed(part)]
    assert received == radio.RadioReceiver().feed(b"".join(parts))
    assert received[-1] == good
    assert all(has_own_check(m.data) or radio.frame(m) for m in received)


def _blocks(frame):
    return list(frame_messages(_long_messages(), frame))


def darc_bit_seeds():
    return [b"".join(_blocks(frame)) for frame in ("C", "A0", "A1", "B")]


def darc_bits(data):
    for receiver in (darc.Receiver(), darc.Receiver(in_order=True)):
        received = [message for part in split(data) for message in receiver.feed(part)]
        assert sum(len(message.data) for message in received + receiver.flush()) <= len(data)


def darc_block_seeds():
    def bare(data):
        bic, body = block.split_block(int.from_bytes(data))
        return bytes([list(block.Bic).index(bic)]) + block.information_of(body)

    return [join(map(bare, _blocks(frame)[:30])) for frame in ("C", "A0", "A1", "B")]


def darc_blocks(data):
    """A part is the choice of a BIC and how often the block repeats, and the information."""

    def whole(part):
        body = block.make_body(part[1:].ljust(block.INFORMATION_BYTES)[: block.INFORMATION_BYTES])
        return block.join_block(list(block.Bic)[part[0] & 3], body) * (1 + (part[0] >> 2))

    darc_bits(b"".join(map(whole, filter(None, split(data)))))


def mqtt_seeds():
    epoch = EpochMessage(1, 2, 3, 4, 5, (3e6, 1e6, 5e6), (b"\x28abc", b"\x01"))
    presence = Presence(station="a", publisher="0" * 16, host="h", online=True, reasons=["why"])
    return [message.pack() for message in (epoch, Ping(1, 2), Echo(1, 2, 3, 4), presence)]


def mqtt(data):
    for kind in (EpochMessage, Ping, Echo, Presence):
        with suppress(DataError):
            message = kind.unpack(data)
            assert kind is Presence or kind.unpack(message.pack()).pack() == message.pack()


def packet_file_seeds():
    text = b"".join(
        Record(at / 3, m.address, m.data[:9]).line() for at, m in enumerate(_long_messages())
    )
    return [text, text.decode().replace("\n", "\r\n").encode("utf-16")]


def packet_file(data):
    try:
        records = list(PacketFileReader().read(split(data)))
    except DataError:
        return
    again = list(PacketFileReader().read([record.line() for record in records]))
    assert [record[1:] for record in again] == [record[1:] for record in records]
