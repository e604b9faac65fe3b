import random
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.fkp import START_MS, carried_shares
from caster import rtcm2
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.fkp import FkpDecoder, FkpEncoder
from caster.codec.settings import CodecSettings
from caster.errors import DataError
from caster.rtcm2 import fkp
from caster.sim.fkp import NetworkStation
from caster.stream import Epoch

GOLDEN = [(10, 0, "0d86bbc2bc1200000011000740140001"), (26, 2, "08340640340000")]


def wandering(seed, count):
    """Pairs of a time and a message. Satellites come and go, and scales and issues change."""
    chance = random.Random(seed)

    def fresh():
        gradients = (chance.randint(-500, 500) for _ in range(4))
        return fkp.Parameters(
            chance.randrange(256), chance.randrange(2), chance.randrange(2), *gradients
        )

    satellites = {prn: fresh() for prn in chance.sample(range(1, 33), 13)}
    for index in range(count):
        for prn, old in satellites.items():
            drifted = (max(-512, min(511, value + chance.randint(-2, 2))) for value in old[3:])
            satellites[prn] = fkp.Parameters(*old[:3], *drifted)
        if chance.random() < 0.3:
            satellites.pop(chance.randint(1, 32), None)
            satellites[chance.randint(1, 32)] = fresh()
        for message in fkp.build(fkp.Fkp(7, index * 16, index // 50, index % 4, satellites)):
            yield 10.0 * index, message


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_message_comes_out_exactly_or_not_at_all(loss):
    encoder, decoder, chance = FkpEncoder(CodecSettings()), FkpDecoder(), random.Random(0)
    pairs, decoded = list(wandering(1, 150)), 0
    for time, message in pairs:
        record = encoder.encode(message, time)
        if chance.random() < loss:
            decoder.lost(1)
        elif output := decoder.decode(record):
            assert output == message
            decoded += 1
    assert decoded >= (0.55 if loss else 1) * len(pairs)


def test_the_format_does_not_drift():
    encoder, decoder = FkpEncoder(CodecSettings()), FkpDecoder()
    for z_count, steps, record in GOLDEN:
        satellites = {4: fkp.Parameters(9, 0, 1, 100 + steps, -200, 3, 4 - steps)}
        (message,) = fkp.build(fkp.Fkp(7, z_count, 0, 1, satellites))
        assert encoder.encode(message, z_count).hex() == record
        assert decoder.decode(bytes.fromhex(record)) == message


def test_a_rover_that_tunes_in_waits_a_minute_at_most():
    encoder = FkpEncoder(CodecSettings())
    records = [(time, encoder.encode(message, time)) for time, message in wandering(2, 40)]
    for start in range(0, 300, 10):
        decoder = FkpDecoder()
        missed = [t for t, record in records if t >= start and decoder.decode(record) is None]
        assert max(missed, default=start) < start + 60


def test_an_anchor_is_given_up_when_its_id_may_have_come_round():
    encoder, decoder = FkpEncoder(CodecSettings()), FkpDecoder()
    _, message = next(wandering(3, 1))
    anchor, update = encoder.encode(message, 0), encoder.encode(message, 1)
    assert decoder.decode(anchor) == decoder.decode(update) == message
    decoder.lost(512)
    assert decoder.decode(update) is None


def test_zero_fill_is_kept_and_anything_stranger_goes_verbatim():
    (message,) = fkp.build(fkp.Fkp(1, 2, 0, 3, dict.fromkeys((4, 5), fkp.Parameters(*[1] * 7))))
    encoder = FkpEncoder(CodecSettings())
    zeros = replace(message, data=message.data[:-2] + b"\0\0")
    assert FkpDecoder().decode(encoder.encode(zeros, 0)) == zeros != message
    reserved = message.data[:3] + bytes([message.data[3] | 4]) + message.data[4:]
    for data in (message.data[:-1] + b"\x01", reserved, message.data[:-3], b"XYZ"):
        assert encoder.encode(rtcm2.Message(59, 1, 2, 0, data), 0) is None


@given(st.lists(st.binary(max_size=100), max_size=5))
def test_garbage_is_a_data_error_or_a_valid_message(records):
    decoder = FkpDecoder()
    anchor = FkpEncoder(CodecSettings()).encode(next(wandering(0, 1))[1], 0)
    decoder.decode(anchor)
    for record in [*records, *(b"\0\0" + record + bytes(90) for record in records)]:
        with suppress(DataError):
            message = decoder.decode(record)
            assert message is None or fkp.is_fkp(message)


@pytest.mark.parametrize("satellites", [6, 9, 15])
def test_iar2_carries_slow_fkp_in_half_their_stripped_size(satellites):
    assert carried_shares(satellites, data_sets=18)[0] <= 0.5


def test_they_cross_iar2_among_the_observations():
    base, encoder, decoder = NetworkStation(), EpochEncoder(CodecSettings()), MessageDecoder()
    sent, received = [], []
    for second in range(25):
        messages = base.messages(START_MS + 1000 * second)
        sent += messages
        for packet in encoder.encode(Epoch(tuple(messages), second), second):
            received += decoder.feed(packet.data, second)
    assert received + decoder.flush() == sent
    assert encoder.bits["FKP"]
