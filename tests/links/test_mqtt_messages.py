from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.errors import DataError
from caster.links.mqtt.freshness import MAX_PUBLISHERS, MAX_WAITING_EPOCHS, StationFeed
from caster.links.mqtt.messages import Echo, EpochMessage, Ping, Presence

MESSAGE = EpochMessage(0x0102030405060708, 9, 10_000, -2, 300, (1.5, -0.01, 0.0), (b"\xaa", b"bc"))
ON_THE_WIRE = bytes.fromhex(
    "01 0102030405060708 00000009 0000000000002710 fffe 012c 01"
    "00000096 ffffffff 00000000 01aa 026263"
)


def test_the_layout_stays_as_documented():
    assert MESSAGE.pack() == ON_THE_WIRE
    assert EpochMessage.unpack(ON_THE_WIRE) == MESSAGE
    assert Ping(1, 2).pack() == b"\1" + (1).to_bytes(8) + (2).to_bytes(8)
    assert Echo(1, 2, 3, 4).pack() == Ping(1, 2).pack() + (3).to_bytes(8) + (4).to_bytes(8)


def test_a_position_in_space_is_left_out():
    message = EpochMessage(1, 1, 1, 0, None, (3e7, 0, 0), ())
    assert EpochMessage.unpack(message.pack()) == EpochMessage(1, 1, 1, 0, None, None, ())


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"\2" + ON_THE_WIRE[1:], "version 2"), (ON_THE_WIRE[:-1], "cut short"), (b"\1", "1 bytes")],
)
def test_a_wrong_message_says_why(data, words):
    with pytest.raises(DataError, match=words):
        EpochMessage.unpack(data)


@given(st.integers(0, len(ON_THE_WIRE)), st.binary(max_size=300))
def test_garbage_is_a_data_error_or_a_whole_message(cut, tail):
    data = ON_THE_WIRE[:cut] + tail
    for kind in (EpochMessage, Ping, Echo, Presence):
        with suppress(DataError):
            message = kind.unpack(data)
            assert kind.unpack(message.pack()) == message


class HeadEnd:
    """A publisher whose clock reads `lead` seconds more than the multiplexer's."""

    def __init__(self, identity=1, lead=0.0, speed=1.0):
        self.identity, self.lead, self.speed, self.sequence = identity, lead, speed, 0

    def clock(self, now):
        return round(1000 * (self.speed * now + self.lead))

    def epoch(self, now):
        self.sequence += 1
        return EpochMessage(self.identity, self.sequence, self.clock(now), 0, None, None, (b"x",))

    def echo(self, asked, delay=0.01):
        return Echo(0, round(1000 * asked), self.identity, self.clock(asked + delay))

    def presence(self, online):
        publisher = f"{self.identity:016x}"
        return Presence(station="A", publisher=publisher, host=f"h{self.identity}", online=online)


def introduced(*head_ends):
    feed = StationFeed()
    for head_end in head_ends:
        feed.on_presence(head_end.presence(True), 0)
        feed.on_echo(head_end.echo(0), 0.02)
    return feed


@pytest.mark.parametrize("lead", [0, 3, 1e9])
def test_staleness_is_told_whatever_the_other_clock_reads(lead):
    head_end = HeadEnd(lead=lead)
    feed = introduced(head_end)
    assert feed.on_epoch(head_end.epoch(1), 1.2)
    assert not feed.on_epoch(head_end.epoch(2), 4)
    assert feed.on_epoch(head_end.epoch(4), 4.1)
    assert feed.stale == 1


def test_a_path_that_is_slow_from_the_start_lets_nothing_through():
    head_end, feed = HeadEnd(lead=50), StationFeed()
    for second in range(20):
        assert not feed.on_epoch(head_end.epoch(second), second + 5)
        assert not feed.on_echo(head_end.echo(second), second + 5.01)
    assert feed.stale == 20


def test_the_first_epoch_waits_for_the_first_echo():
    head_end, feed = HeadEnd(lead=7), StationFeed()
    first = head_end.epoch(1)
    assert not feed.on_epoch(first, 1.01) and feed.awaits_echo
    assert feed.on_echo(head_end.echo(1.01), 1.03) == [first]


@pytest.mark.parametrize("speed", [0.9995, 1.0005])
def test_clocks_may_drift_apart_for_hours(speed):
    head_end = HeadEnd(speed=speed)
    feed = introduced(head_end)
    for second in range(5, 20_000, 5):
        feed.on_echo(head_end.echo(second), second + 0.02)
        assert feed.on_epoch(head_end.epoch(second + 1), second + 1.05)
    assert not feed.on_epoch(head_end.epoch(20_000), 20_002)


@pytest.mark.parametrize("jump", [-600, 600])
def test_one_echo_mends_a_suspended_machine(jump):
    head_end = HeadEnd(lead=1000)
    feed = introduced(head_end)
    head_end.lead += jump
    assert not feed.on_epoch(head_end.epoch(1), 1.01)
    feed.on_echo(head_end.echo(2), 2.02)
    assert feed.on_epoch(head_end.epoch(3), 3.01)


def test_a_repeat_is_not_sent_again_and_a_gap_is_counted():
    head_end = HeadEnd()
    feed = introduced(head_end)
    first, _, third = (head_end.epoch(1) for _ in range(3))
    assert [bool(feed.on_epoch(each, 1.1)) for each in (first, first, third)] == [True, False, True]
    assert (feed.duplicates, feed.lost) == (1, 1)


@pytest.mark.parametrize("interval", [1, 30])
def test_of_two_publishers_one_stays_on_the_air_until_it_falls_silent(interval):
    first, second = HeadEnd(1), HeadEnd(2, lead=99)
    feed = introduced(first, second)

    def aired(head_end, now):
        feed.on_echo(head_end.echo(now), now + 0.02)
        return bool(feed.on_epoch(head_end.epoch(now), now + 0.03))

    turns = [(aired(first, n * interval), aired(second, (n + 0.5) * interval)) for n in range(10)]
    assert set(turns[2:]) in ({(True, False)}, {(False, True)})
    assert sorted(feed.rivals(9.6 * interval)) == ["h1", "h2"]
    spare = second if turns[-1][0] else first
    assert [aired(spare, (n + 0.25) * interval) for n in range(10, 15)][::4] == [False, True]
    assert feed.rivals(14.5 * interval) == []


def test_a_last_will_makes_way_at_once():
    old, new = HeadEnd(1), HeadEnd(2)
    feed = introduced(old, new)
    feed.on_epoch(old.epoch(1), 1)
    feed.on_presence(old.presence(False), 1.1)
    assert feed.on_epoch(new.epoch(1.2), 1.2)
    assert feed.rivals(1.2) == []


def test_a_crowd_of_publishers_is_bounded_and_displaces_nobody():
    head_end = HeadEnd()
    feed = introduced(head_end)
    assert feed.on_epoch(head_end.epoch(1), 1)
    for identity in range(2, 100):
        stranger = HeadEnd(identity)
        for _ in range(2 * MAX_WAITING_EPOCHS):
            feed.on_epoch(stranger.epoch(1), 1.5)
    assert len(feed._publishers) == MAX_PUBLISHERS
    assert max(len(each.waiting) for each in feed._publishers.values()) == MAX_WAITING_EPOCHS
    assert feed.on_epoch(head_end.epoch(2), 2)
