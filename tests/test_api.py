"""The public API. Programs depend on each name and argument here."""

import random
from itertools import pairwise

import pytest

import caster
from caster import Decoder, Encoder
from caster.rtcm3 import Framer
from tests.support import capture


def test_the_public_names():
    assert caster.__all__ == [
        "CasterError",
        "DataError",
        "Decoder",
        "Encoder",
        "Packet",
        "Receiver",
        "UsageError",
    ]
    assert all(isinstance(getattr(caster, name), type) for name in caster.__all__)
    assert not hasattr(caster, "Codec")


@pytest.mark.parametrize("max_packet", [64, 255])
@pytest.mark.parametrize("method", ["iar2", "iar"])
def test_any_slicing_gives_the_frames_back(method, max_packet):
    data, rng = capture("rtcm3/ublox-msm7-mixed.rtcm3")[:60_000], random.Random(1)
    encoder, decoder = Encoder(method, max_packet=max_packet), Decoder()
    packets, at = [], 0
    while at < len(data):
        size = rng.randrange(1, 900)
        packets += encoder.feed(bytearray(data[at : at + size]), at / 2900)
        at += size
    packets += encoder.flush()
    assert max(len(packet.data) for packet in packets) <= max_packet
    assert [p.last for p in packets[:-1]] == [a.epoch != b.epoch for a, b in pairwise(packets)]
    output = b"".join(decoder.feed(p.data, p.epoch) for p in packets) + decoder.flush()
    framer = Framer()
    assert output == b"".join(frame.data for frame in framer.feed(data) + framer.flush())


def test_a_lone_message_goes_at_the_deadline_and_comes_out():
    frame = Framer().feed(capture("odd/glonass-1230.rtcm3"))[0].data
    encoder, decoder = Encoder(), Decoder()
    assert (encoder.deadline, encoder.feed(frame, 7.0)) == (None, [])
    assert 7.0 < encoder.deadline < 7.5
    (packet,) = encoder.poll(encoder.deadline)
    assert encoder.deadline is None
    assert decoder.feed(packet.data, 8.0) + decoder.poll(8.1) + decoder.flush() == frame


def test_a_run_id_fixes_the_packets():
    data = capture("rtcm3/bd970-msm4.rtcm3")[:5000]
    first, again, other = (Encoder(profile="lean", run_id=n).feed(data, 0) for n in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "wrong",
    [
        {"method": "zip"},
        {"profile": "thin"},
        {"max_packet": 63},
        {"ids_interval": 0},
        {"run_id": -1},
    ],
)
def test_wrong_settings_are_usage_errors(wrong):
    with pytest.raises(caster.UsageError):
        Encoder(**wrong)
