"""Promises 2 to 4: whatever happens to the packets, no value is wrong and service goes on."""

import random
from collections import Counter
from statistics import fmean

import pytest

from caster.codec.decoder import MessageDecoder
from caster.codec.settings import MIN_PACKET
from caster.gnss.time import WEEK_MS
from caster.stream import MessageWriter
from tests.codec.support import (
    decode,
    encode,
    facts,
    lose,
    messages_of,
    only_observations,
    recorded,
    regroup,
    simulated,
)
from tests.support import RECORDED, convbin, rinex_body

STREAMS = {
    "msm7 over a week's end": lambda: simulated("msm7", 40, start_ms=2301 * WEEK_MS - 20_000),
    "rtcm2 over an hour's end": lambda: simulated("rtcm2", 40, start_ms=2301 * WEEK_MS - 20_000),
    "ublox": lambda: recorded("rtcm3/ublox-msm7-mixed.rtcm3", 40),
    "legacy": lambda: recorded("rtcm3/testglo-legacy.rtcm3", 40),
}


def came_out(packets, *sources):
    """The share of the sources' facts that is decoded. None may be wrong, and no epoch open."""
    sent = {fact for epochs in sources for fact in facts(messages_of(epochs))}
    messages = decode(packets)
    given = Counter(facts(messages))
    assert not given.keys() - sent
    assert max((count for fact, count in given.items() if type(fact) is tuple), default=1) == 1
    for epoch in regroup(messages):
        assert [m.more for m in epoch.messages if m.more is not None][-1:] in ([], [False])
    return len(given) / len(sent)


def duplicated(packets, chance):
    later = [(at + chance.randrange(6), p) for at, p in enumerate(packets) if chance.random() < 0.3]
    return [packet for _, packet in sorted([*enumerate(packets), *later], key=lambda e: e[0])]


def reordered(packets, chance):
    return [p for _, p in sorted((at + 3 * chance.random(), p) for at, p in enumerate(packets))]


def damaged(packets, chance):
    def damage(data):
        at = chance.choice((0, 1, len(data) - 1, chance.randrange(len(data))))
        changed = data[:at] + bytes([data[at] ^ chance.randrange(1, 256)]) + data[at + 1 :]
        return chance.choice((changed, changed, data[:at], data + b"\0", b"\x01" + data[1:]))

    first, *others = packets
    return [first] + [(damage(d) if chance.random() < 0.1 else d, time) for d, time in others]


def lossy(packets, chance):
    return lose(packets, 0.2, chance.random())


@pytest.mark.parametrize("max_packet", [255, MIN_PACKET])
@pytest.mark.parametrize("stream", STREAMS)
def test_faults_of_the_link(stream, max_packet):
    epochs, chance = STREAMS[stream](), random.Random(stream)
    packets = encode(epochs, max_packet=max_packet)
    assert decode(duplicated(packets, chance)) == messages_of(epochs)
    for fault, least in ((reordered, 0.75), (damaged, 0.5), (lossy, 0.35)):
        assert came_out(fault(packets, chance), epochs) > least, fault.__name__
    everything = lossy(damaged(reordered(duplicated(packets, chance), chance), chance), chance)
    assert came_out(everything, epochs) > 0.1


def test_a_restarted_encoder_whose_first_packets_are_lost():
    epochs = simulated(epochs=60)
    packets = encode(epochs[:25]) + encode(epochs[25:], run_id=2)[3:]
    assert came_out(packets, epochs) > 0.8


@pytest.mark.parametrize("turn", [1, 7])
def test_two_encoders_in_turn_with_the_same_times_and_other_values(turn):
    sources = simulated(epochs=60), simulated(epochs=60, seed=1025)
    packets = [
        packet
        for run_id, epochs in enumerate(sources)
        for packet in encode(epochs, run_id=run_id)
        if packet[1] // turn % 2 == run_id
    ]
    assert came_out(sorted(packets, key=lambda packet: packet[1]), *sources) > 0.1


def test_a_base_that_replays_its_times_while_the_link_is_down():
    sources = simulated(epochs=30), simulated(epochs=30, seed=1025)
    packets = encode(regroup(messages_of(sources[0] + sources[1])))
    assert came_out([p for p in packets if not 15 <= p[1] < 45], *sources) > 0.3


def test_repair():
    epochs = only_observations(recorded("rtcm3/bd970-msm4.rtcm3"))
    packets = encode(epochs)
    whole = len(facts(messages_of(epochs)))

    def share(kept):
        # Nearly all epochs of this capture are one packet.
        sent = Counter(time for _, time in packets)
        intact = {
            time for time, count in Counter(t for _, t in kept).items() if count == sent[time]
        }
        expected = set(facts(messages_of(b for b in epochs if b.time in intact)))
        assert len(expected) > 0.8 * whole
        return len(expected & set(facts(decode(kept)))) / len(expected)

    start = [packet for packet in packets if packet[1] == 0]
    assert fmean(share(start + lose(packets[len(start) :], 0.05, s)) for s in (1, 2, 3)) >= 0.99
    for phase in (11, 12):
        assert share([p for p in packets if not 0 <= p[1] % 30 - phase < 3]) >= 0.95


@pytest.mark.parametrize(("step_ms", "interval"), [(1000, 10), (200, 2), (3000, 10), (1000, 1)])
def test_a_late_joiner_has_every_satellite_within_the_interval(step_ms, interval):
    epochs = simulated(epochs=36, step_ms=step_ms, satellites=14)
    packets = encode(epochs, ids_interval=interval)
    for start in epochs[1:24:3]:
        heard = [p for p in packets if start.time <= p[1] < start.time + interval - 0.01]
        (last,) = only_observations(b for b in epochs if b.time == heard[-1][1])
        # A lone packet is believed only once the next one has come.
        messages = decode([*heard, packets[packets.index(heard[-1]) + 1]])
        assert set(facts(last.messages)) <= set(facts(messages))


def test_station_messages_that_the_base_sent_only_once():
    first, *others = simulated(epochs=70, satellites=6)
    epochs = [first, *only_observations(others)]
    station = {m for m in first.messages if m.number in (1005, 1006, 1007, 1008, 1033)}
    packets = encode(epochs)
    assert decode(packets) == messages_of(epochs)
    early = decode(p for p in packets if 5 <= p[1] < 15)
    assert {1005, 1006} & {message.number for message in early}
    late = Counter(m for m in decode(p for p in packets if p[1] >= 5) if m.more is None)
    assert late == dict.fromkeys(station, 1)
    assert station <= set(decode(p for p in packets if 5 <= p[1] < 35))


def test_each_packet_decodes_without_the_others_of_its_epoch():
    epochs = only_observations(simulated("msm7", 15))
    packets = encode(epochs, max_packet=100)
    before = [packet for packet in packets if packet[1] < epochs[-1].time]
    known, found = len(decode(before)), []
    for packet in packets[len(before) :]:
        messages = decode([*before, packet])[known:]
        assert [message.more for message in messages][-1:] in ([], [False])
        found += facts(messages)
    assert Counter(found) == Counter(facts(epochs[-1].messages))


def test_an_epoch_without_its_last_packet_is_closed_after_a_pause():
    decoder = MessageDecoder()
    *packets, _ = encode(simulated("msm7", 1))
    assert [message for data, _ in packets for message in decoder.feed(data, 100.0)] == []
    assert decoder.poll(decoder.deadline - 0.01) == []
    assert [m.more for m in decoder.poll(decoder.deadline) if m.more is not None][-1] is False
    assert decoder.deadline is None


def test_convbin_reads_every_partial_epoch(tmp_path):
    epochs = recorded("rtcm3/gmsd-msm7.rtcm3")[:30]
    packets = encode(epochs, max_packet=128)
    last_of_each = {time: at for at, (_, time) in enumerate(packets)}
    kept = [p for at, p in enumerate(packets) if at not in list(last_of_each.values())[1::2]]

    def lines(messages):
        text = convbin(MessageWriter().write(messages), tmp_path, near=RECORDED["gmsd"])
        return rinex_body(text).splitlines()

    whole, partial = lines(messages_of(epochs)), lines(decode(kept))
    heads = [{line[:30] for line in found if line[0] == ">"} for found in (whole, partial)]
    assert heads[0] == heads[1]
    assert len(partial) > 0.8 * len(whole)
