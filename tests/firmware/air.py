"""Scripts: what a head end sends, and what a bad link makes of that."""

import json
import random
from collections import defaultdict
from functools import partial
from unittest.mock import patch

from caster import darc
from caster.air import format2, radio
from caster.air.broadcast import Identity
from caster.air.channels import DarcChannel, RadioChannel
from caster.air.directory import Entry, build_pages_2
from caster.air.keys import Key
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.gnss.geodesy import Geodetic, to_ecef, to_geodetic
from caster.stream.station import place_in
from tests.air.sites import UTC
from tests.codec.iar3.bases import Base
from tests.support import ROOT

IAR3_VECTORS = sorted((ROOT / "tests/codec/iar3/vectors").glob("*.json"))
IAR3_VECTORS.remove(ROOT / "tests/codec/iar3/vectors/tables.json")


def base_at(longitude, seconds, *, latitude=50, satellites=6, **options):
    position = longitude and tuple(to_ecef(Geodetic(latitude, longitude, 100)))
    seed = round(1000 * (longitude or 0))
    return Base(seed, satellites, position=position, **options).epochs(seconds)


def broadcast(
    stations, link="radio", *, key=None, network="NORTH", rate=100_000, max_frame=255, start=0,
    seed=0, **settings,
):  # fmt: skip
    """`stations` has each name's epochs, whose times count from 0. Addresses count from 256."""
    identity = network and Identity(network, key and Key(key))
    with patch("secrets.token_bytes", random.Random(seed).randbytes):
        channel = (
            DarcChannel(identity=identity)
            if link == "darc"
            else RadioChannel(rate, max_frame, identity)
        )
    multiplexer, due = channel.multiplexer, defaultdict(list)
    for index, (name, epochs) in enumerate(stations.items()):
        multiplexer.add(name, 256 + index)
        chosen = {"method": "iar3", "run_id": 100_003 * (index + 16 * seed) % (1 << 24)} | settings
        encoder = EpochEncoder(channel.fitted(CodecSettings(**chosen)))
        for epoch in epochs:
            due[epoch.time].append((name, epoch, partial(_encode, encoder)))
    script, times = [], sorted(due)
    for now, end in zip(times, [*times[1:], times[-1] + 2], strict=True):
        for name, epoch, encode in due[now]:
            for place in filter(None, map(place_in, epoch.messages)):
                multiplexer.locate(name, to_geodetic(place))
            multiplexer.offer(name, epoch, encode, now)
        while (now := max(now, channel.deadline)) < end:
            if data := channel.poll(now, UTC + start + now):
                script.append((round(1000 * (start + now)), data))
    return script


def _encode(encoder, epoch, spare):
    return [packet.data for packet in encoder.encode(epoch, epoch.time, spare=spare)]


def damaged(script, seed, *, loss=0.05, damage=0.05):
    """With pieces lost alone and in fades, wrong bits, noise, and cuts at any bit or byte."""
    rng, result, fade_ends = random.Random(seed), [], -1
    for ms, data in script:
        if rng.random() < loss / 100:
            fade_ends = ms + rng.randrange(3000)
        if rng.random() < loss or ms < fade_ends:
            data = rng.choice([b"", rng.randbytes(len(data))])
        elif rng.random() < damage:
            number, bits = int.from_bytes(data), 8 * len(data)
            for bit in rng.sample(range(bits), min(bits, rng.randrange(1, 16))):
                number ^= 1 << bit
            data = number.to_bytes(len(data))
        elif rng.random() < damage / 4:
            data = rng.randbytes(rng.choice([1, 1, 7, 300])) + data[rng.choice([0, 0, 3]) :]
        cut = rng.randrange(len(data) + 1) if rng.random() < 0.2 else 0
        result += [(ms, data[:cut])] * bool(cut) + [(ms, data[cut:])]
    return result


def carrying(packets, link="darc"):
    """A step for the beacon that names ROOF, then one for each iar3 packet, as it is."""
    page = build_pages_2([Entry("ROOF", 256)], 100)[0]
    beacon = format2.wrap_beacon(format2.Beacon("NORTH", False, True, b"\1\2"), page, None)
    transmitter = darc.Transmitter("C")

    def sent(address, data):
        if link == "radio":
            return radio.frame(darc.LongMessage(address, data))
        transmitter.send(darc.LongMessage(address, data))
        return b"".join(transmitter.next_block() for _ in range(transmitter.backlog))

    script = [(0, sent(511, beacon))]
    for packet in packets:
        content = format2.content_of(packet) if len(packet) <= 255 else None
        data = content and sent(256, format2.wrap_open("NORTH", b"\1\2", 256, content))
        script.append((0, data or b""))
    return script


def iar3_vector(path):
    """Its packets, and the RTCM of each step of the script that carries them."""
    vector = json.loads(path.read_text())
    packets, _, rtcm = zip(*vector["steps"], strict=True)
    return [*map(bytes.fromhex, packets)], [*map(bytes.fromhex, ["", *rtcm, vector["end"]])]
