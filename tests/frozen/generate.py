"""Run by `python -m tests.frozen` on the release, so it uses the release's names."""

import json
import random
import sys
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType

import synthetic

from caster import Decoder, Encoder
from caster.air import directory, radio
from caster.air.check import sealed
from caster.codec import envelope
from caster.codec.decoder import MessageDecoder
from caster.darc import LongMessage
from caster.darc.transmitter import frame_messages
from caster.errors import DataError
from caster.gnss.geodesy import Geodetic
from caster.stream import MessageWriter
from tests.codec.support import decode, encode, messages_of

VECTORS = Path(__file__).parent / "vectors"


def save(name, vector):
    path = VECTORS / f"{name}.json"
    path.parent.mkdir(exist_ok=True)
    parts = [
        f'"{key}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]" for key, rows in vector.items()
    ]
    path.write_text("{" + ",\n".join(parts) + "}\n")
    print(name, path.stat().st_size)


def decoded(packets):
    decoder = Decoder()
    return b"".join(decoder.feed(data, time) for data, time in packets) + decoder.flush()


def save_packets(name, packets, losses):
    cases = []
    for lost in [[], *losses]:
        rtcm = decoded([packet for at, packet in enumerate(packets) if at not in lost])
        cases.append({"lost": lost, "bytes": len(rtcm), "sha256": sha256(rtcm).hexdigest()})
    rows = [[round(time, 3), data.hex()] for data, time in packets]
    save(f"packets/{name}", {"cases": cases, "packets": rows})


def streams():
    for name, epochs, settings in synthetic.streams():
        packets = encode(epochs, **settings)
        if not name.startswith("thesis"):
            assert decode(packets) == messages_of(epochs), name
        count, chance = len(packets), random.Random(name)
        scattered = [at for at in range(count // 6, count) if chance.random() < 0.2]
        late = list(range(count // 4))
        save_packets(name, packets, [scattered] if name.startswith("msm") else [scattered, late])
    for name, messages, bands in synthetic.lean():
        encoder = Encoder(profile="lean", bands=bands, run_id=2)
        packets = encoder.feed(MessageWriter().write(messages), 0) + encoder.flush()
        save_packets(name, [(packet.data, packet.epoch) for packet in packets], [])


def repairs():
    """Each of a stretch of packets is lost by itself, and then in a fade."""
    packets = encode(synthetic.observed("msm4", 18, satellites=7), ids_interval=6)
    losses = [list(range(at, at + length)) for length in (1, 3) for at in range(5, 13)]
    save_packets("repair", packets, losses)


def refusals():
    """Good packets with bad ones among them. Losing just the bad ones must change nothing."""
    good = encode(synthetic.observed("msm4", 14, satellites=3))
    sealed_one, serial = good[0][0], envelope.unwrap(good[-1][0]).serial
    packets, bad = [], []

    def refuse(data, time):
        bad.append(len(packets))
        packets.append((data, time))

    for data in (sealed_one[:-1], sealed_one[:9] + b"\xff" + sealed_one[10:], b"", b"\x28"):
        refuse(data, 0)
    for nth, (data, time) in enumerate(good):
        damaged = bytearray(data)
        damaged[1 + nth * 5 % (len(data) - 1)] ^= 1 << nth % 8
        for wrong in (bytes(damaged), data[:-1], data + b"\0", b"\xff" + data[1:]):
            refuse(wrong, time)
        packets.append((data, time))
        refuse(data, time)
    # Well checked, but with no record, with a record of no kind, and with a repeat of nothing.
    for step, body in enumerate((b"\0\xff\xff\x7f", b"\0\x1f\0", b"\0\x14\x09", b"\0\x11\x41"), 1):
        mark = (len(good) + step) % 8
        wrong = envelope.Envelope(envelope.Format.VERBATIM, serial + step, mark, 1, 1, 0, body)
        refuse(envelope.wrap(wrong), 20)
    refuse(envelope.wrap(wrong._replace(serial=serial + 37, payload=b"\0\x20\xfa\x10")), 20)
    assert decoded(packets) == decoded(good)
    assert decode(packets, MessageDecoder())
    save_packets("refused", packets, [bad])


def links():
    entries = [
        ("A", 0, None),
        ("ROOF_2.b-" + "x" * 31, 256, (59.3, 18.025)),
        ("POLE", 300, (-90, -180)),
        ("9", 510, (90, 180)),
    ]
    made = [directory.Entry(n, a, p and Geodetic(*p)) for n, a, p in entries]
    pages = {size: directory.build_pages(made, size) for size in (58, 59, 60, 255)}
    page, chance = pages[255][0], random.Random(1)
    far = [directory.Entry("A", 1, Geodetic(*p)) for p in ((90.1, 0), (0, 180.1))]
    refused = [page[:-1], page + b"\0", sealed(page[:-5]), sealed(page[:6] + b"/" + page[7:-3])]
    refused += [sealed(page[:1] + b"\x80" + page[2:-3])]
    refused += [directory.build_pages([entry], 255)[0] for entry in far]
    for data in refused:
        try:
            directory.parse_page(data)
        except DataError:
            continue
        raise AssertionError(data)
    save(
        "directory",
        {
            "entries": entries,
            "pages": [[size, [page.hex() for page in own]] for size, own in pages.items()],
            "refused": [data.hex() for data in refused],
        },
    )
    messages = [
        LongMessage(511, page),
        LongMessage(0, b"\x01\0\0"),
        LongMessage(300, b"\x07" * 248),
    ]
    messages += [LongMessage(256 + n, b"\x2b" + chance.randbytes(n)) for n in (4, 15, 16, 35, 250)]
    stream = b"".join(map(radio.frame, messages))
    rows = [[each.address, each.data.hex()] for each in messages]
    save("radio", {"messages": rows, "streams": [["radio", stream.hex()]]})
    messages += [LongMessage(a, chance.randbytes(n)) for a, n in ((512, 255), (16_383, 0))]
    rows = [[each.address, each.data.hex()] for each in messages]
    framed = [[f, b"".join(frame_messages(messages, f)).hex()] for f in ("A0", "A1", "B", "C")]
    save("darc", {"messages": rows, "streams": framed})


def readings():
    moved = {"quantities": "channels", "bridge": "repair"}
    package = sys.modules["caster.codec.iar2.format"] = ModuleType("format")
    for name in ("anchor", "dialects", "payload", "syntax", "update", *moved):
        module = import_module(f"caster.codec.iar2.{moved.get(name, name)}")
        sys.modules[f"caster.codec.iar2.format.{name}"] = module
        setattr(package, name, module)
    found = import_module("readings")
    save("readings", {"sha256": [[n, found.digest(each)] for n, each in found.READINGS.items()]})


for part in (streams, repairs, refusals, links, readings):
    if part.__name__ in (sys.argv[1:] or [part.__name__]):
        part()
