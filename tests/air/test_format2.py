"""The vectors of air format 2, against the product and against the words of its specification.

Each of `rovers` feeds one radio frame after another to a rover, at the given seconds.
"""

import json
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from pyrtcm import calc_crc24q

from caster import Receiver
from caster.air import format2
from caster.air.broadcast import Broadcast2, Identity
from caster.air.directory import Entry, build_pages_2, parse_page_2
from caster.air.keys import Key
from caster.gnss.geodesy import Geodetic
from tests.air.sites import KEY, Listener, Site

VECTORS = json.loads((Path(__file__).parent / "vectors/format2.json").read_text())


def check(data):
    return (calc_crc24q(data) ^ 0xFFFFFF).to_bytes(3)


def ccm(key, nonce, associated, content, tag_size):
    """RFC 3610 from the block function alone, as firmware has it."""
    aes = Cipher(algorithms.AES(bytes.fromhex(key)), modes.ECB()).encryptor().update

    def xor(these, those):
        return bytes(a ^ b for a, b in zip(these, those, strict=False))

    first = bytes([0x41 | (tag_size - 2) // 2 << 3]) + nonce + len(content).to_bytes(2)
    mac = bytes(16)
    for part in (first, len(associated).to_bytes(2) + associated, content):
        for at in range(0, len(part), 16):
            mac = aes(xor(mac, part[at : at + 16].ljust(16, b"\0")))
    stream = b"".join(aes(b"\1" + nonce + n.to_bytes(2)) for n in range(17))
    return xor(content, stream[16:]) + xor(mac, stream)[:tag_size]


@pytest.mark.parametrize("vector", VECTORS["packets"])
def test_packets(vector):
    packet, salt, sent = (bytes.fromhex(vector[name]) for name in ("packet", "salt", "sent"))
    address, content = vector["address"], packet[:-3] if packet[0] >= 0x30 else packet
    if key := vector.get("key"):
        counter, ours = vector["counter"], (Key(key), salt, vector["counter"], address)
        nonce = salt + counter.to_bytes(4) + b"\0"
        header = (0xF000 | counter & 0xFFF).to_bytes(2)
        assert sent == header + ccm(key, nonce, address.to_bytes(2), content, 4)
        wrap, unwrap = format2.wrap_keyed, format2.unwrap_keyed
    else:
        body, ours = bytes([content[0] | 0x80]) + content[1:], (vector["network"], salt, address)
        assert sent == body + check(vector["network"].encode() + salt + address.to_bytes(2) + body)
        wrap, unwrap = format2.wrap_open, format2.unwrap_open
    assert wrap(*ours, format2.content_of(packet)) == sent
    assert format2.packet_of(unwrap(*ours, sent)) == packet


@pytest.mark.parametrize("vector", VECTORS["beacons"])
def test_beacons(vector):
    page, salt, sent = (bytes.fromhex(vector[name]) for name in ("page", "salt", "sent"))
    key, name, new, counter, time = map(vector.get, ("key", "network", "new", "counter", "time"))
    body = bytes([0xE2, bool(key) << 7 | new << 6 | len(name)]) + name.encode() + salt
    if key:
        body += counter.to_bytes(4) + time.to_bytes(4)
    body += ccm(key, salt + counter.to_bytes(4) + b"\1", body, page, 8) if key else page
    assert sent == body + check(body)
    beacon = format2.Beacon(name, bool(key), new, salt, counter, time)
    assert format2.wrap_beacon(beacon, page, key and Key(key)) == sent
    assert format2.parse_beacon(sent)[0] == beacon


@pytest.mark.parametrize("vector", VECTORS["directories"])
def test_directories(vector):
    entries = [
        Entry(each["name"], each["address"], each["position"] and Geodetic(*each["position"]))
        for each in vector["entries"]
    ]
    pages = list(map(bytes.fromhex, vector["pages"]))
    assert build_pages_2(entries, vector["room"]) == pages
    assert [entry for page in pages for entry in parse_page_2(page)[1]] == entries


@pytest.mark.parametrize("vector", VECTORS["rovers"], ids=lambda vector: vector["name"])
def test_rovers(vector):
    receiver = Receiver(network=vector["network"], keys=vector["keys"])
    for step in vector["steps"]:
        before = receiver._counts["frames"]
        receiver.feed(bytes.fromhex(step["bytes"]), step["now"])
        assert receiver._counts["frames"] - before == step["accepted"], step["what"]


@pytest.mark.parametrize(("key", "added"), [(None, 0), (Key(KEY), 3)])
def test_what_an_iar3_packet_costs_and_that_damage_gets_no_tag(key, added):
    broadcast, packet = Broadcast2(Identity("NORTH", key)), format2.packet_of(b"\x30abc")
    assert len(broadcast.wrap(256, packet)) == broadcast.size(packet) == len(packet) + added
    assert not broadcast.carries(packet.replace(b"abc", b"abd"))


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("interval", [1, 2, 5])
def test_on_a_slow_radio_the_directory_shares_a_write_with_an_epoch(key, interval):
    site = Site(key=key, rate=1100, satellites=1)
    site.interval = interval
    recording = site.record(range(60))
    writes = [piece for pieces in recording[20:] for piece in pieces]
    assert len(writes) == 40 // interval
    assert sum(piece.count(0) for piece in writes) == len(writes) + 4
    with_strength = [[piece + b"\xc8" for piece in pieces] for pieces in recording]
    assert Listener(Receiver(keys=[key] if key else [])).hear(with_strength) == {"ROOF": site.sent}
