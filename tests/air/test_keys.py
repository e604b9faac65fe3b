"""What a key stops, as docs/design/security.md lists it."""

import random
import tracemalloc

import pytest

from caster import Receiver
from caster.air import format2
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.format2 import Beacon
from caster.air.keys import Key
from tests.air.sites import (
    EAST,
    KEY,
    OTHER_KEY,
    UTC,
    Listener,
    Site,
    frame,
    observations,
    packets_in,
)  # fmt: skip


def keyed(*keys, **settings):
    return Listener(Receiver(keys=keys or [KEY], **settings))


def flowing(listener, site, seconds):
    """Whether the last of these epochs comes out."""
    heard = observations(listener.hear(site.record(seconds))["ROOF"])
    return heard[-1:] == site.observations()[-1:]


@pytest.mark.parametrize(
    ("key", "nonce", "associated", "content", "sent"),
    [
        (  # RFC 3610, packet vector 1
            "c0c1c2c3c4c5c6c7c8c9cacbcccdcecf",
            "00000003020100a0a1a2a3a4a5",
            "0001020304050607",
            "08090a0b0c0d0e0f101112131415161718191a1b1c1d1e",
            "588c979a61c663d2f066d0c2c0f989806d5f6b61dac38417e8d12cfdf926e0",
        ),
        (  # NIST SP 800-38C, example 1, which has a tag of 32 bits
            "404142434445464748494a4b4c4d4e4f",
            "10111213141516",
            "0001020304050607",
            "20212223",
            "7162015b4dac255d",
        ),
    ],
)
def test_the_published_vectors_of_ccm(key, nonce, associated, content, sent):
    nonce, associated, content, sent = map(bytes.fromhex, (nonce, associated, content, sent))
    assert Key(key).encrypt(nonce, content, associated, len(sent) - len(content)) == sent
    assert Key(key).decrypt(nonce, sent, associated, len(sent) - len(content)) == content


@pytest.mark.parametrize(
    ("network", "key", "keys", "said"),
    [
        ("NORTH", KEY, [], "no key: network NORTH"),
        ("NORTH", KEY, [OTHER_KEY], "wrong key: network NORTH"),
        ("NORTH", None, [KEY], "not authentic: network NORTH"),
        (None, None, [KEY], "not authentic: a broadcast in air format 1"),
    ],
)
def test_a_rover_whose_keys_do_not_fit_gives_nothing_and_says_why(network, key, keys, said):
    receiver = Receiver(keys=keys)
    assert not Listener(receiver).hear(Site(network, key).record(range(12)))
    (problem,) = receiver.problems
    assert problem.startswith(said)
    assert receiver.stations == []


def test_neither_a_name_nor_a_message_is_on_the_air_in_the_clear():
    site = Site(key=KEY, format="rtcm2", method="stripped")
    plain = Site(None, format="rtcm2", method="stripped")
    air = b"".join(p.data for p in packets_in(site.second(0)))
    assert b"ROOF" not in air
    assert not any(p.data[4:12] in air for p in packets_in(plain.second(0)))


def test_no_changed_moved_or_repeated_packet_is_accepted():
    site, listener = Site(key=KEY), keyed()
    listener.hear(site.record(range(3)))
    pieces = site.second(3)
    forged = []
    for packet in packets_in(pieces):
        number, size = int.from_bytes(packet.data), len(packet.data)
        forged += [frame(packet.address, (number ^ 1 << n).to_bytes(size)) for n in range(8 * size)]
        forged += [frame(packet.address - 1, packet.data), frame(packet.address, packet.data[:-1])]
    assert not listener.hear([forged])
    assert listener.receiver.counts()["refused"] >= len(forged) - 8
    assert listener.hear([pieces])
    packets = listener.receiver.counts("ROOF")["packets"]
    listener.wait(40)
    assert not listener.hear([pieces] * 10)
    assert listener.receiver.counts("ROOF")["packets"] == packets


def test_a_packet_that_was_withheld_is_not_taken_later():
    site, listener = Site(key=KEY), keyed()
    recording = site.record(range(8))
    listener.hear(recording[:5] + recording[6:])
    packets = listener.receiver.counts("ROOF")["packets"]
    listener.hear(recording[5:6])
    assert listener.receiver.counts("ROOF")["packets"] == packets


def test_a_packet_that_the_vertical_code_repairs_is_taken_late():
    # With so few satellites an epoch is one packet, which no other on its address overtakes.
    site, listener = Site(key=KEY, link="darc", frame="A0", satellites=2), keyed(link="darc")
    site.interval = 10
    recording = site.record(range(11))
    recording[10][2] = bytes(36)
    site.multiplexer.announce()  # a later counter, which arrives before the repair
    recording += site.record(range(11, 17))
    assert listener.hear(recording) == {"ROOF": site.sent}
    assert listener.receiver.counts()["blocks_lost"] == 1


def test_an_earlier_broadcast_is_refused_however_long_the_silence():
    recording, listener = Site(key=KEY).record(range(20)), keyed()
    listener.hear(Site(key=KEY).record(range(20, 25)))
    listener.wait(400)
    assert not listener.hear(recording)
    assert listener.receiver.problems[0].startswith("replay: network NORTH")


@pytest.mark.parametrize("network", ["NORTH", "SOUTH"])
def test_a_recording_cannot_keep_a_rover_from_the_live_broadcast(network):
    old, live, listener = Site(network, KEY, clock=-1000, place=EAST), Site(key=KEY), keyed()
    live.record(range(20))
    recording = old.record(range(40))
    assert listener.hear(recording[:5])  # a rover that has just started cannot know
    listener.hear(recording[5:25], live.record(range(20, 40)))
    live.sent = []
    assert observations(listener.hear(recording[25:], live.record(range(40, 55)))["ROOF"]) == (
        live.observations()
    )


def test_a_rover_drives_to_another_site_and_back_but_takes_no_replay_there():
    home, away, listener = Site(key=KEY), Site(key=KEY, place=EAST, clock=-3), keyed()
    heard = home.record(range(20))
    listener.hear(heard)
    away.record(range(20))
    assert flowing(listener, away, range(20, 50))
    missed = home.record(range(20, 50))
    listener.wait(35)
    assert not listener.hear(heard + missed[:20])
    home.record(range(50, 115))
    assert flowing(listener, home, range(115, 132))
    assert not listener.hear(heard + missed)


def test_a_key_is_rotated_without_a_gap_even_if_the_beacons_are_lost():
    site, listener = Site(key=KEY), keyed()
    heard = listener.hear(site.record(range(6)))["ROOF"]
    listener.receiver.configure(keys=[KEY, OTHER_KEY])
    site.multiplexer.broadcast.change_key(Key(OTHER_KEY))
    unannounced = [
        [frame(p.address, p.data) for p in packets_in(pieces) if p.address != DIRECTORY_ADDRESS]
        for pieces in site.record(range(6, 12))
    ]
    heard += listener.hear(unannounced + site.record(range(12, 18)))["ROOF"]
    listener.receiver.configure(keys=[OTHER_KEY])
    assert not listener.hear(unannounced)
    heard += listener.hear(site.record(range(18, 24)))["ROOF"]
    assert heard == site.sent


def test_taking_away_a_key_heals_what_its_holder_has_done():
    site, listener = Site(key=KEY), keyed(KEY, OTHER_KEY)
    salt = format2.parse_beacon(packets_in(first := site.second(0))[0].data)[0].salt
    listener.hear([first])
    top = format2.COUNTERS - 1
    poison = format2.wrap_beacon(Beacon("NORTH", True, False, salt, top, top), b"", Key(OTHER_KEY))
    listener.hear([[frame(DIRECTORY_ADDRESS, poison)]])
    assert not listener.hear(site.record(range(1, 10)))
    listener.receiver.configure(keys=[KEY])
    assert flowing(listener, site, range(10, 30))


def test_a_head_end_whose_clock_was_put_right_is_followed_after_its_restart():
    site, listener = Site(key=KEY, clock=10**8), keyed()
    listener.hear(site.record(range(5)))
    site.clock = 0
    listener.hear(site.record(range(5, 12)))
    assert flowing(listener, Site(key=KEY), range(12, 14))


def forgeries(rng):
    name = rng.choice(["NORTH", f"N{rng.randrange(10**9)}"])
    beacon = Beacon(name, True, True, rng.randbytes(8), rng.getrandbits(32), UTC + 10**6)
    open_beacon = Beacon(name, False, True, rng.randbytes(2))
    yield frame(DIRECTORY_ADDRESS, format2.wrap_beacon(beacon, b"\2\0", Key(OTHER_KEY)))
    yield frame(DIRECTORY_ADDRESS, format2.wrap_beacon(open_beacon, b"\2\0", None))
    for address in (256, DIRECTORY_ADDRESS, rng.randrange(511)):
        yield frame(address, bytes([rng.randrange(0xE0, 0x100)]) + rng.randbytes(20))
        yield frame(address, rng.randbytes(20))


def test_a_flood_evicts_nothing_raises_no_alarm_and_takes_no_memory():
    site, neighbour, impostor = Site(key=KEY), Site("SOUTH"), Site(None, place=EAST)
    rng, listener = random.Random(1), keyed()
    heard = listener.hear(site.record(range(1)), neighbour.record(range(1)))["ROOF"]
    flood = [[f for _ in range(7) for f in forgeries(rng)] for _ in range(60)]
    others = (each.record(range(1, 41)) for each in (site, neighbour, impostor))
    heard += listener.hear(flood[:40], *others)["ROOF"]
    assert (heard, listener.receiver.problems) == (site.sent, [])
    assert "SOUTH" in listener.receiver.other_networks
    tracemalloc.start()
    listener.hear(flood[40:])
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 20_000
    assert listener.receiver.stations == ["ROOF"]


@pytest.mark.parametrize("start", [format2.SENT_COUNTERS - 20, format2.COUNTERS - 20])
def test_no_nonce_repeats_over_restarts_channels_and_wraps(monkeypatch, start):
    nonces, encrypt = [], Key.encrypt
    monkeypatch.setattr(
        Key, "encrypt", lambda k, n, *rest: nonces.append(n) or encrypt(k, n, *rest)
    )
    for link in ("radio", "darc", "radio"):
        site, listener = Site(key=KEY, link=link), keyed(link=link)
        site.multiplexer.broadcast._counter = start
        assert flowing(listener, site, range(30))
    assert len(set(nonces)) == len(nonces) > 100


def test_a_fade_longer_than_the_counter_tells_ends_with_the_next_beacon():
    site, listener = Site(key=KEY), keyed()
    listener.hear(site.record(range(5)))
    site.multiplexer.broadcast._counter += 5 * format2.SENT_COUNTERS
    assert flowing(listener, site, range(5, 22))
