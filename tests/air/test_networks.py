"""Neighbours on one frequency, in both air formats, as a `Receiver` hears them."""

import random

import pytest

from caster import Receiver, UsageError
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import sealed
from tests.air.sites import EAST, KEY, Listener, Site, frame, observations, packets_in


@pytest.mark.parametrize("link", ["radio", "darc"])
@pytest.mark.parametrize(("network", "key"), [(None, None), ("NORTH", None), ("NORTH", KEY)])
@pytest.mark.parametrize(("format", "method"), [("msm4", "iar2"), ("rtcm2", "stripped")])
def test_a_receiver_gives_what_the_base_sent(link, network, key, format, method):
    site = Site(network, key, link=link, format=format, method=method)
    receiver = Receiver(link, keys=[key] if key else [])
    assert Listener(receiver).hear(site.record(range(8))) == {"ROOF": site.sent}
    assert (receiver.network, receiver.stations, receiver.problems) == (network, ["ROOF"], [])
    assert (receiver.counts()["refused"], receiver.counts()["blocks_lost"]) == (0, 0)
    assert receiver.counts("ROOF")["packets"] >= 8


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("wanted", [None, "NORTH", "SOUTH"])
def test_two_networks_with_the_same_names_and_addresses_lose_nothing(wanted, key):
    north, south = Site("NORTH", key), Site("SOUTH", key, place=EAST)
    receiver = Receiver(network=wanted, keys=[key] if key else [])
    heard = Listener(receiver).hear(north.record(range(40)), south.record(range(40)))
    ours, other = (south, "NORTH") if wanted == "SOUTH" else (north, "SOUTH")
    assert heard == {"ROOF": ours.sent}
    assert (receiver.other_networks, receiver.problems) == ([other], [])


@pytest.mark.parametrize(
    ("first", "second"), [("NORTH", "SOUTH"), ("NORTH", None), (None, "SOUTH")]
)
def test_a_rover_that_names_no_network_leaves_its_own_after_30_s_of_silence(first, second):
    ours, other, listener = Site(first), Site(second, place=EAST), Listener(Receiver())
    heard = listener.hear(ours.record(range(5)), other.record(range(5)))
    assert set(observations(heard["ROOF"])) <= set(ours.observations())
    assert not listener.hear(other.record(range(5, 33)))
    heard = listener.hear(other.record(range(33, 60)))
    assert listener.receiver.network == second
    assert observations(heard["ROOF"])[-1] == other.observations()[-1]
    assert set(observations(heard["ROOF"])) <= set(other.observations())


def test_a_rover_that_names_a_network_says_what_it_hears_instead():
    listener = Listener(Receiver(network="NORTH"))
    assert not listener.hear(Site("SOUTH").record(range(40)), Site(None).record(range(40)))
    old, south = listener.receiver.problems
    assert "air format 1" in old
    assert "network SOUTH is on the air, but this rover is set to network NORTH" in south


@pytest.mark.parametrize("key", [None, KEY])
def test_a_restarted_head_end_is_followed_at_once(key):
    listener = Listener(Receiver(keys=[key] if key else []))
    listener.hear(Site(key=key).record(range(5)))
    again = Site(key=key)
    assert listener.hear(again.record(range(5, 10))) == {"ROOF": again.sent}


def test_a_second_head_end_of_the_same_network_is_ignored_and_reported():
    ours, twin, listener = Site(), Site(place=EAST), Listener(Receiver())
    twin.record(range(20))
    assert (
        listener.hear(ours.record(range(20, 40)), twin.record(range(20, 40)))["ROOF"] == ours.sent
    )
    assert "conflict: two head ends send network NORTH" in listener.receiver.problems[0]


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("start", range(20, 25))
def test_tuning_in_takes_no_longer_than_the_anchors_do(key, start):
    site, listener = Site(key=key), Listener(Receiver(keys=[key] if key else []))
    recording = site.record(range(start + 12))
    listener.hear(recording[start : start + 11])
    last = observations(listener.hear(recording[-1:])["ROOF"])
    assert last
    assert last == site.observations()[-len(last) :]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("address", [256, 301])
def test_two_head_ends_in_format_1_never_pass_for_each_other(address, seed):
    rng = random.Random(seed)
    mine, other = Site(None, name="MINE"), Site(None, name="OTHER", address=address, place=EAST)
    late, start = rng.randrange(8), rng.randrange(12)
    recordings = [mine.record(range(50)), [[]] * late + other.record(range(late, 50))]
    rng.shuffle(recordings)
    loss = 0.1 * (seed % 2)
    recordings = [
        [[p for p in s if rng.random() > loss] for s in each[start:]] for each in recordings
    ]
    listener = Listener(Receiver())
    heard = listener.hear(*(each[:-10] for each in recordings))
    last = listener.hear(*(each[-10:] for each in recordings))
    for site in (mine, other):
        allowed = {m.with_more(False) if m.more else m for m in site.sent}
        foreign = {m.with_more(False) if m.more else m for m in (mine, other)[site is mine].sent}
        given = {m.with_more(False) if m.more else m for m in heard[site.name] + last[site.name]}
        assert not given & foreign - allowed
        assert bool(last[site.name]) == (address != 256)
    assert listener.receiver.problems[0].startswith("conflict: two head ends")


def test_service_returns_when_the_second_head_end_has_gone():
    mine, other = Site(None, name="MINE"), Site(None, name="OTHER", place=EAST)
    listener = Listener(Receiver())
    listener.hear(mine.record(range(20)), other.record(range(20)))
    listener.hear(mine.record(range(20, 70)))
    heard = listener.hear(mine.record(range(70, 72)))
    assert (list(heard), listener.receiver.problems) == (["MINE"], [])
    assert observations(heard["MINE"])[-1] == mine.observations()[-1]


def test_another_base_on_a_listed_address_is_not_given_though_its_directory_goes_unheard():
    mine, other = Site(None, name="MINE"), Site(None, name="OTHER", place=EAST)
    listener = Listener(Receiver())
    listener.hear(mine.record(range(5)))
    unlisted = [
        [frame(p.address, p.data) for p in packets_in(pieces) if p.address != DIRECTORY_ADDRESS]
        for pieces in other.record(range(30))
    ]
    assert not listener.hear(unlisted[3:])


def test_a_restarted_encoder_in_format_1_costs_nothing():
    site, listener = Site(None), Listener(Receiver())
    listener.hear(site.record(range(10)))
    site.restart_encoder()
    site.sent = []
    assert listener.hear(site.record(range(10, 11))) == {"ROOF": site.sent}


def test_a_directory_in_a_later_format_asks_for_an_upgrade():
    receiver = Receiver()
    receiver.feed(frame(DIRECTORY_ADDRESS, sealed(b"\xd9anything")), 0)
    assert "upgrade" in receiver.problems[0]


@pytest.mark.parametrize(
    "wrong", [{"link": "fm"}, {"network": "a b"}, {"keys": ["secret"]}, {"keys": [KEY] * 5}]
)
def test_wrong_settings_are_usage_errors(wrong):
    with pytest.raises(UsageError) as raised:
        Receiver(**wrong)
    assert "secret" not in str(raised.value)
