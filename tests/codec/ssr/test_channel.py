"""SSR through the whole encoder and decoder, over a channel that misbehaves."""

import random

import pytest

from caster import ssr
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import MIN_PACKET, CodecSettings
from caster.gnss.time import WEEK_MS
from caster.stream import read_epochs
from caster.transform.ssr import SsrTranslator
from tests.ssr.streams import CAPTURES, corrections, service


def encoded(frames, **settings):
    encoder = EpochEncoder(CodecSettings(**{"run_id": 1, **settings}))
    epochs = read_epochs([b"".join(frame.data for frame in frames)])
    return [(b.time, packet.data) for b in epochs for packet in encoder.encode(b, b.time)]


def decoded(packets):
    decoder = MessageDecoder()
    return [m for time, data in packets for m in decoder.feed(data, time)] + decoder.flush()


def facts(frames):
    """Each block with all that gives it meaning."""
    return {
        repr((parsed.layout, sorted(parsed.header.items()), sorted(values.items()), parts))
        for parsed in map(ssr.parse, frames)
        for values, parts in parsed.blocks
    }


def generated(**options):
    return [frame for _, epoch in service(300, **options) for frame in epoch]


@pytest.mark.parametrize(("name", "count"), [("has-idd-ssr", 240), ("multignss-ssr", 360)])
@pytest.mark.parametrize("dialect", ["rtcm", "igs"])
def test_captures_come_back_from_a_third_of_their_size(name, count, dialect):
    translator = SsrTranslator(dialect, 2300 * WEEK_MS)
    frames = [out for frame in corrections(name)[:count] for out in translator.translate(frame)]
    packets = encoded(frames)
    assert decoded(packets) == frames
    assert sum(len(data) for _, data in packets) < sum(frame.size for frame in frames) / 3


@pytest.mark.parametrize("name", CAPTURES)
def test_the_smallest_packets_carry_it(name):
    frames = corrections(name)[:60]
    packets = encoded(frames, max_packet=MIN_PACKET)
    assert max(len(data) for _, data in packets) <= MIN_PACKET
    assert decoded(packets) == frames


@pytest.mark.parametrize("seed", range(6))
def test_no_fault_of_the_channel_gives_a_wrong_value(seed):
    rng = random.Random(seed)
    # Two encoders in turn, on streams with the same epochs and other values.
    streams = [generated(seed=seed + offset) for offset in (0, 100)]
    runs = [encoded(s, run_id=i, max_packet=rng.choice((56, 255))) for i, s in enumerate(streams)]
    packets = [p for turn in range(6) for p in runs[turn % 2] if p[0] // 50 == turn]
    heard = [p for p in packets for _ in range(rng.choices((0, 1, 2), (15, 75, 10))[0])]
    for _ in range(len(heard) // 10):
        at = rng.randrange(len(heard) - 3)
        heard.insert(at + rng.randint(1, 3), heard.pop(at))
    got, sent = facts(decoded(heard)), facts(streams[0] + streams[1])
    assert got <= sent
    assert len(got) > len(facts(streams[0])) / 5
