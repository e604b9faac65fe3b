import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.air import radio
from caster.darc import LongMessage

packets = st.builds(LongMessage, st.integers(0, 511), st.binary(min_size=1, max_size=248))


def test_the_layout_on_the_air():
    assert radio.frame(LongMessage(256, b"\xa1\x00\x07")).hex() == "04801ca1020700"


def test_a_zero_added_at_the_end_is_noticed():
    frame = radio.frame(LongMessage(256, b"\x06hello"))
    assert radio.RadioReceiver().feed(frame[:-1] + b"\x01\x00") == []


@given(st.lists(packets, max_size=5), st.integers(1, 300))
def test_packets_pass_at_four_bytes_each_plus_a_check_where_they_have_none(messages, step):
    frames = [radio.frame(message) for message in messages]
    for message, frame in zip(messages, frames, strict=True):
        assert len(frame) == len(message.data) + (7 if 1 <= message.data[0] <= 7 else 4)
    stream, receiver = b"".join(frames), radio.RadioReceiver()
    heard = [m for at in range(0, len(stream), step) for m in receiver.feed(stream[at : at + step])]
    assert heard == messages


def test_the_longest_packet_without_a_zero_fills_the_frame():
    message = LongMessage(300, b"\xff" * radio.packet_room(255, checked=True))
    assert len(radio.frame(message)) == 255
    assert radio.RadioReceiver().feed(radio.frame(message)) == [message]


@pytest.mark.parametrize("seed", range(5))
def test_damage_costs_the_packets_that_it_touches_and_no_others(seed):
    rng = random.Random(seed)
    sent = [LongMessage(256 + n % 3, b"\x06" + rng.randbytes(60)) for n in range(900)]
    stream = bytearray()
    for number, message in enumerate(sent):
        frame = bytearray(radio.frame(message))
        if number % 3 == 0:
            at = rng.randrange(len(frame))
            frame[at : at + rng.randrange(2)] = rng.randbytes(rng.randrange(3))
        stream += frame
    heard = [m for m in radio.RadioReceiver().feed(bytes(stream)) if m.data[0] == 6]
    assert set(sent[2::3]) <= set(heard) <= set(sent)


def test_one_wrong_bit_never_moves_a_packet_to_another_station():
    frame = radio.frame(LongMessage(256, b"\xa1\x55"))
    for bit in range(8, 24):
        damaged = (int.from_bytes(frame) ^ 1 << (8 * len(frame) - 1 - bit)).to_bytes(len(frame))
        assert radio.RadioReceiver().feed(damaged) == []


def test_a_packet_is_found_behind_idle_noise():
    message, receiver = LongMessage(256, b"\xa1hello"), radio.RadioReceiver()
    receiver.feed(radio.frame(message))
    assert receiver.feed(b"\xfe" * 5000 + radio.frame(message)) == [message]


@pytest.mark.parametrize("first", [0x2B, 0xB1, 0xF3])
def test_a_byte_of_signal_strength_after_each_frame_costs_nothing_whatever_its_value(first):
    rng, receiver = random.Random(1), radio.RadioReceiver()
    for size in range(4, 251, 3):
        message = LongMessage(256, bytes([first]) + rng.randbytes(size))
        frame = radio.frame(message, short=True)
        for strength in range(1, 256):
            (stuffed,) = receiver.split(bytes([strength]) + frame)
            assert message in (
                radio.readings(stuffed) if first > 0x80 else [receiver.read(stuffed)]
            )


def test_a_short_frame_has_two_bytes_of_framing_unless_it_would_pass_for_a_usual_one():
    assert radio.frame(LongMessage(256, b"\xb1\x00\x07"), short=True).hex() == "02b1020700"
    for other in (LongMessage(256, b"\x80\x1c\x07"), LongMessage(257, b"\xb1\x00\x07")):
        assert radio.frame(other, short=True) == radio.frame(other)
