"""The envelope, the counts, and packets that no encoder of ours would send."""

import random
import tracemalloc
from dataclasses import replace

import pytest

from caster.codec import envelope
from caster.codec.ans import Reader
from caster.codec.decoder import Counts, MessageDecoder
from caster.codec.envelope import Envelope, Format
from caster.codec.iar2.format.held_anchors import HeldAnchors
from caster.codec.iar2.format.payload import Repair, read
from caster.codec.iar2.format.syntax import code_anchor
from caster.codec.packet import THESIS_FORMATS
from caster.codec.settings import MIN_PACKET
from caster.rtcm3 import Frame
from caster.stream import Epoch, MessageWriter
from tests.codec.support import decode, encode, messages_of, only_observations, simulated

SMALL = [Epoch((Frame.build(b"\xfa\x10" + nth.to_bytes(2)),), nth) for nth in range(300)]


def test_our_first_bytes_are_two_bits_from_the_thesis():
    ours = [form << 3 | flags for form in Format for flags in range(8)]
    assert min((a ^ b).bit_count() for a in ours for b in THESIS_FORMATS) >= 2


def test_counts():
    packets, decoder = encode(SMALL[:10]), MessageDecoder()
    broken = packets[5][0][:-1] + bytes([packets[5][0][-1] ^ 1]), 5
    fed = [*packets[:3], packets[2], packets[4], broken, (b"\xf0abcdef", 5), *packets[6:]]
    assert decode(fed, decoder) == messages_of(SMALL[:3] + SMALL[4:5] + SMALL[6:10])
    assert decoder.counts == Counts(11, lost=2, duplicates=1, damaged=1, unknown_format=1)


def test_a_missing_anchor_counts_as_undecodable():
    decoder = MessageDecoder()
    decode(encode(simulated())[8:12], decoder)
    assert decoder.counts.undecodable > 0
    assert decoder.counts.damaged == 0


def test_a_stream_of_one_packet():
    ((data, _),) = encode(SMALL[:1])
    assert MessageDecoder().feed(data, 0) == messages_of(SMALL[:1])


@pytest.mark.parametrize("before", [0, 3])
def test_every_flipped_bit_is_noticed(before):
    packets = encode(SMALL[: before + 1])
    data, time = packets.pop()
    for bit in range(8 * len(data)):
        flipped = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert decode([*packets, (flipped, time)]) == messages_of(SMALL[:before])


def test_a_late_joiner_gives_out_its_first_packet_with_the_second():
    assert decode(encode(SMALL[:9])[7:]) == messages_of(SMALL[7:9])


def test_a_slow_stream_needs_no_second_packet():
    slow = [Epoch(epoch.messages, 30 * epoch.time) for epoch in SMALL[:3]]
    assert decode(encode(slow)[2:]) == messages_of(slow[2:])


def test_a_long_outage_is_counted():
    packets, decoder = encode(SMALL), MessageDecoder()
    assert decode(packets[:5] + packets[205:], decoder) == messages_of(SMALL[:5] + SMALL[205:])
    assert decoder.counts == Counts(100, lost=200)


def test_a_link_that_reorders_is_waited_for():
    packets, decoder = encode(SMALL[:9]), MessageDecoder()
    order = [0, 2, 1, 3, 5, 4, 6, 8]
    given = [message for at in order for message in decoder.feed(packets[at][0], 0)]
    assert given == messages_of(SMALL[at] for at in (0, 2, 3, 4, 5, 6))
    assert decoder.poll(decoder.deadline) == messages_of(SMALL[8:9])


def test_a_recording_that_is_played_again():
    packets = encode(SMALL[:30])
    again = [(data, time + 30) for data, time in packets]
    assert decode(packets + again)[-20:] == messages_of(SMALL[10:30])


def test_the_status_can_be_read_while_a_recording_starts_again():
    packets, decoder = encode(simulated(epochs=30)), MessageDecoder()
    for data, time in packets + [(data, time + 30) for data, time in packets]:
        decoder.feed(data, time)
        ages = decoder.anchor_ages()
    assert ages


def test_a_change_of_method():
    epochs = simulated("rtcm2", 24)  # with the position in every tenth
    packets = encode(epochs[:10]) + encode(epochs[10:20], method="stripped")
    assert decode(packets + encode(epochs[20:], run_id=2)) == messages_of(epochs)


def forged(payloads, chance):
    """Packets with a good check around any payloads."""
    for serial, (form, payload) in enumerate(payloads):
        first, last = chance.random() < 0.3, chance.random() < 0.3
        yield envelope.wrap(Envelope(form, serial, serial // 9 % 8, first, last, False, payload)), 0


@pytest.mark.parametrize("max_packet", [255, MIN_PACKET])
@pytest.mark.parametrize("form", ["msm7", "msm4", "rtcm2"])
def test_hostile_packets_with_a_good_check(form, max_packet):
    chance, decoder = random.Random(form), MessageDecoder()

    def mutated(payload):
        value = int.from_bytes(payload) ^ 1 << chance.randrange(8 * len(payload))
        choices = [value.to_bytes(len(payload))] * 3 + [chance.randbytes(chance.randrange(250))]
        return chance.choice([*choices, payload, payload, payload, payload[: len(payload) // 2]])

    packets = encode(simulated(form, 25, satellites=8), max_packet=max_packet)
    opened = [envelope.unwrap(data) for data, _ in packets]
    payloads = [(e.format, mutated(e.payload)) for _ in range(900 // len(opened)) for e in opened]
    MessageWriter().write(decode(forged(payloads, chance), decoder))
    assert decoder.counts.undecodable > 50
    assert decode(encode(SMALL[:3], run_id=9), decoder) == messages_of(SMALL[:3])


def test_an_epoch_that_never_ends_takes_bounded_memory():
    opened = envelope.unwrap(encode(simulated("msm7", 1))[0][0])
    decoder, sizes = MessageDecoder(), []
    tracemalloc.start()
    for serial in range(300):
        packet = opened._replace(serial=serial, first=False, last=False)
        decoder.feed(envelope.wrap(packet), 0)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[240:]) < 1.1 * max(sizes[:240])


def test_an_epoch_of_names_cannot_swell_without_bound():
    ephemeris = Frame.build((1019 << 4).to_bytes(2) + bytes(1000))
    decoder = MessageDecoder()
    assert decode(encode([Epoch((ephemeris,) * 80, 0), SMALL[1]]), decoder) == [*SMALL[1].messages]
    assert decoder.counts.undecodable == 1


def test_a_repair_that_needs_the_bridge_of_an_anchor_too_odd_to_have_one_is_skipped():
    packet = envelope.unwrap(encode(only_observations(simulated("msm7", 1)))[0][0])
    bundle = read(packet.payload, packet.serial).bundles[0]
    anchor, held = code_anchor(Reader(bundle.value)), HeldAnchors()
    runaway = [replace(track, acceleration=1 << 60) for track in anchor.tracks]
    held.add(0, replace(anchor, tracks=runaway), None)
    held.add(32, replace(anchor, time=anchor.time + 100_000), 0)
    held.repair([Repair((64, 32), 1)])
    assert list(held.anchors) == [0, 32]
