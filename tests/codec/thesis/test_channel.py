"""Whole streams through every method: complete on a clean channel, and never wrong on a bad one."""

import itertools
import random
from collections import Counter
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.thesis import blocks_by_method
from caster import rtcm2
from caster.codec.settings import MIN_PACKET, CodecSettings
from caster.codec.thesis import ThesisDecoder, ThesisEncoder
from caster.codec.thesis.decoder import MAX_STATIONS
from caster.errors import DataError
from caster.gnss.time import to_calendar
from caster.sim import SimulatedBase
from caster.stream import MessageWriter, read_epochs
from tests.codec.thesis.streams import METHODS, decode, encode, facts, generate, observations, sent
from tests.support import RECORDED, capture, convbin, rinex_body

TABLES = METHODS[1:]


@cache
def real():
    return [(b.time, b.messages) for b in read_epochs([capture("rtcm2/testglo.rtcm2")])]


def rtklib(messages, folder, near):
    """Each epoch's time, and its satellites' lines in any order."""
    text = rinex_body(convbin(MessageWriter().write(messages), folder, near=near, version=2))
    return [sorted(epoch.splitlines()) for epoch in text.split(">")[1:]]


def assert_same_for_rtklib(epochs, method, folder, near, **settings):
    output = decode(encode(epochs, method, **settings))
    assert facts(output) == sent(epochs)
    expected = rtklib([message for _, messages in epochs for message in messages], folder, near)
    assert len(expected) == len(epochs)
    assert rtklib(output, folder, near) == expected


@pytest.mark.parametrize("method", METHODS)
def test_rtklib_reads_the_same_from_the_real_capture(method, tmp_path):
    assert_same_for_rtklib(real(), method, tmp_path, RECORDED["testglo"])
    assert_same_for_rtklib(
        real()[:30], method, tmp_path, RECORDED["testglo"], max_packet=MIN_PACKET
    )


@pytest.mark.parametrize("step_ms", [500, 2000])
def test_rtklib_reads_the_same_at_other_intervals_and_across_the_hour(step_ms, tmp_path):
    base, start_ms = SimulatedBase("rtcm2", 4), 400_000 * 3_600_000 - 20 * step_ms
    epochs = [(n * step_ms / 1000, base.messages(start_ms + n * step_ms)) for n in range(40)]
    for method in METHODS:
        assert_same_for_rtklib(epochs, method, tmp_path, f"{to_calendar(start_ms):%Y/%m/%d %T}")
    for method, update in (("ir", 3), ("ar", 5)):
        assert Counter(data[0] for _, data in encode(epochs, method))[update] >= 24


def test_iar_needs_at_most_24_percent_of_the_blocks():
    blocks = blocks_by_method(capture("rtcm2/testglo.rtcm2"))
    assert blocks["iar"] <= 0.24 * blocks["RTCM"]
    assert blocks["ir"] < blocks["ar"] < blocks["iar"] < blocks["rm"] < blocks["stripped"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("step", "satellites", "max_packet"),
    [(0.5, 6, 255), (1, 18, 255), (2, 9, 64), (1, 15, MIN_PACKET), (0.2, 12, 255), (5, 5, 100)],
)
def test_a_clean_channel_loses_nothing(method, step, satellites, max_packet):
    epochs = list(generate(1, 30, step=step, start=3590, satellites=satellites, rough=0.02))
    encoder, decoder = ThesisEncoder(CodecSettings(method, max_packet=max_packet)), ThesisDecoder()
    for time, messages in epochs:
        packets = encoder.encode(messages, time)
        assert max(map(len, packets)) <= max_packet
        output = [message for data in packets for message in decoder.feed(data, time)]
        assert facts(output) == facts(messages)
        assert [message.more for message in output] == [True] * (len(output) - 1) + [False]


@pytest.mark.parametrize("method", TABLES)
def test_what_the_tables_cannot_hold_goes_first_and_stripped(method):
    row = {1: (0, 0, 5)}
    held = observations(18, 0, 0, {2: (0, 0, 5), 3: (0, 0, 6)})
    others = [
        observations(18, 0, 0, row),
        observations(18, 0, 0, row, p_code=1),
        observations(18, 1, 0, row),
        observations(19, 0, 0, row, station=6),
        observations(19, 0, 0, row, health=1),
        rtcm2.Message(18, 5, 0, 0, bytes(12)).with_more(True),
        rtcm2.Message(18, 5, 0, 0),
        rtcm2.Message(25, 5, 0, 0, bytes(93)),
        observations(18, 0, 0, row, glonass=1),
    ]
    packets = encode([(0, [held, *others[:-1], others[-1].with_more(False)])], method)
    assert decode(packets) == [*others, held.with_more(False)]
    assert packets[-1][1][0] != 1


@pytest.mark.parametrize("method", TABLES)
def test_an_epoch_that_comes_in_two_parts_loses_neither(method):
    ((time, messages),) = generate(0, 1)
    epochs = [(time, messages[:2]), (time, messages[2:])]
    assert facts(decode(encode(epochs, method))) == facts(messages)


def mistreat(packets, chance, loss):
    """Lose packets singly and in runs as long as an id's period; repeat some, and delay some."""
    arrived, silent_until = [], -1
    for time, data in packets:
        if chance.random() < 0.03:
            silent_until = time + chance.choice([3, 8, 16, 30, 32]) + chance.choice([-1, -0.5, 0])
        if time < silent_until or chance.random() < loss:
            continue
        for _ in range(1 + (chance.random() < 0.1)):
            arrived.append((time + (chance.uniform(0, 2.5) if chance.random() < 0.1 else 0), data))
    return sorted(arrived, key=lambda pair: pair[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_never_wrong_under_loss_repeats_delays_restarts_and_the_hours_end(method, seed):
    chance, step = random.Random(seed), (0.5, 1, 2)[seed % 3]
    epochs = list(generate(seed, 120, step=step, start=3600 - 50 * step, satellites=4, rough=0.003))
    truth = set(sent(epochs))
    cuts = [0, *sorted(chance.sample(range(1, 120), 4)), 120]
    settings = {"ids_interval": chance.choice([3, 10, 60]), "max_packet": (255, 64)[seed // 3]}
    runs = [encode(epochs[a:b], method, **settings) for a, b in itertools.pairwise(cuts)]
    delivered = 0
    for _ in range(6):
        # The rover misses the start of each run. A run's packets do not overtake the last one's.
        tails = [mistreat(run[chance.randrange(8) :], chance, 0.1) for run in runs]
        packets, now = [], 0
        for time, data in (pair for tail in tails for pair in tail):
            now = max(now, time)
            packets.append((now, data))
        output = set(facts(decode(packets)))
        assert output <= truth
        delivered += len(output)
    assert delivered > 0.3 * len(truth)


@pytest.mark.parametrize("method", ["ir", "ar", "iar"])
@pytest.mark.parametrize("step", [0.5, 1, 2])
def test_no_restart_lets_a_new_update_meet_an_old_ids(method, step):
    epochs = list(generate(3, 40, step=step, start=3600 - 20 * step, satellites=2))
    truth, old = set(sent(epochs)), encode(epochs, method)
    for cut in range(1, 20):
        new = encode(epochs[cut : cut + 20], method)
        for missed in (1, 2, 3, round(6 / step)):
            assert set(facts(decode(old[:cut] + new[missed:]))) <= truth


@pytest.mark.parametrize("method", ["ir", "ar", "iar"])
def test_never_wrong_when_the_bases_time_steps_back(method):
    before = list(generate(1, 8, start=1000, satellites=2))
    for back in [*range(1, 11), *range(31, 41)]:
        replay = list(generate(1, 12, start=1004 - back, satellites=2))[4:]
        epochs = before + [(time + 4, messages) for time, messages in replay]
        packets = encode(epochs, method)
        assert facts(decode(packets)) == sent(epochs)
        for missed in range(1, 5):
            assert set(facts(decode(packets[:8] + packets[8 + missed :]))) <= set(sent(epochs))


def test_one_lost_iar_packet_costs_its_epoch_and_one_satellite():
    epochs = list(generate(2, 40, satellites=8))
    packets = encode(epochs, "iar", block_aligned=False)
    output = set(facts(decode(packets[:20] + packets[21:])))
    missing = [len(set(facts(messages)) - output) // 4 for _, messages in epochs]
    assert missing[20] == 8
    assert max(missing[21:]) == 1
    assert not any(missing[30:])


@pytest.mark.parametrize("method", ["ir", "ar", "iar"])
@pytest.mark.parametrize("interval", [4, 9])
def test_a_rover_that_tunes_in_has_everything_within_the_interval(method, interval):
    epochs = list(generate(5, 40, satellites=5))
    packets = encode(epochs, method, ids_interval=interval)
    for start in range(10, 25):
        output = facts(decode(packets[start : start + interval]))
        assert set(facts(epochs[start + interval - 1][1])) <= set(output)


@pytest.mark.parametrize("method", ["ir", "ar", "iar"])
def test_both_ends_tell_the_age_of_each_anchor(method):
    encoder, decoder = ThesisEncoder(CodecSettings(method)), ThesisDecoder()
    for time, messages in generate(5, 14, satellites=3):
        for data in encoder.encode(messages, time):
            decoder.feed(data, time)
    ages = encoder.anchor_ages()
    assert len(ages) == 3
    assert 0 < max(ages.values()) < 10
    assert decoder.anchor_ages() == ages


@pytest.mark.parametrize("method", TABLES)
def test_stations_can_share_a_channel_and_a_duplicate_comes_out_once(method):
    first = list(generate(1, 12, satellites=2))
    second = [(t, [m.with_station(6) for m in ms]) for t, ms in generate(2, 12, satellites=2)]
    pairs = zip(encode(first, method), encode(second, method), strict=True)
    packets = [packet for a, b in pairs for packet in (a, a, b)]
    assert facts(decode(packets)) == sent(first + second)


@given(st.lists(st.tuples(st.integers(0, 8), st.binary(max_size=60)), max_size=20))
def test_garbage_is_a_data_error_or_valid_rtcm(packets):
    for message in decode([(0, bytes([header]) + body) for header, body in packets] + [(0, b"")]):
        assert rtcm2.Framer().feed(rtcm2.Writer().write(message)) == [message]


@pytest.mark.parametrize("method", METHODS)
def test_damaged_packets_raise_nothing_else_and_fill_no_memory(method):
    chance, decoder, refused = random.Random(0), ThesisDecoder(), 0
    packets = encode(generate(0, 20, satellites=4, rough=0.02), method, max_packet=64)
    for _, data in packets * 30:
        damaged = bytearray(data)
        damaged[chance.randrange(len(data))] ^= chance.choice([0, chance.randrange(256)])
        try:
            decoder.feed(bytes(damaged[: chance.choice([99, 99, chance.randrange(64)])]), 0)
        except DataError:
            refused += 1
    assert refused
    assert len(decoder._readers) <= MAX_STATIONS
