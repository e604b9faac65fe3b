"""Holds today's code against each vector. A check raises if they differ."""

import json
from functools import partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path

VECTORS = Path(__file__).parent / "vectors"

# Each check imports what it needs, so that a mutant loads no more than that again.


def _load(name):
    return json.loads((VECTORS / f"{name}.json").read_text())


def _packets(name):
    from caster.codec.decoder import MessageDecoder
    from caster.stream import MessageWriter

    vector = _load(f"packets/{name}")
    for case in vector["cases"]:
        decoder, messages = MessageDecoder(), []
        for at, (time, data) in enumerate(vector["packets"]):
            if at not in case["lost"]:
                messages += decoder.feed(bytes.fromhex(data), time)
        rtcm = MessageWriter().write(messages + decoder.flush())
        assert sha256(rtcm).hexdigest() == case["sha256"], f"{len(rtcm)} bytes, unlike {case}"


def _reading(name, expected):
    readings = import_module("tests.frozen.readings")
    assert readings.digest(readings.READINGS[name]) == expected


def _directory():
    from caster.air import directory
    from caster.errors import DataError
    from caster.gnss.geodesy import Geodetic

    vector = _load("directory")
    entries = [directory.Entry(n, a, p and Geodetic(*p)) for n, a, p in vector["entries"]]
    for size, pages in vector["pages"]:
        assert [page.hex() for page in directory.build_pages(entries, size)] == pages
        heard = directory.Directory()
        for page in pages:
            heard.take(directory.parse_page(bytes.fromhex(page)), 0)
        assert list(heard.entries.values()) == entries
    for page in vector["refused"]:
        try:
            directory.parse_page(bytes.fromhex(page))
        except DataError:
            continue
        raise AssertionError(f"{page} is taken")


def _link(name):
    from caster.darc import LongMessage

    vector = _load(name)
    messages = [LongMessage(address, bytes.fromhex(data)) for address, data in vector["messages"]]
    return messages, {kind: bytes.fromhex(stream) for kind, stream in vector["streams"]}


def _radio():
    from caster.air import radio

    messages, streams = _link("radio")
    assert b"".join(map(radio.frame, messages)) == streams["radio"]
    receiver = radio.RadioReceiver()
    assert [m for byte in streams["radio"] for m in receiver.feed(bytes([byte]))] == messages


def _darc(frame):
    from caster.darc import Receiver
    from caster.darc.transmitter import frame_messages

    messages, streams = _link("darc")
    assert b"".join(frame_messages(messages, frame)) == streams[frame]
    receiver = Receiver(in_order=True)
    received = receiver.feed(streams[frame]) + receiver.flush()
    assert [(m.address, m.data) for m in received] == [(m.address, m.data) for m in messages]
    assert not receiver.counts.corrected


CHECKS = {
    **{name: partial(_reading, name, value) for name, value in _load("readings")["sha256"]},
    **{path.stem: partial(_packets, path.stem) for path in sorted(VECTORS.glob("packets/*"))},
    "directory": _directory,
    "radio": _radio,
    **{f"darc-{frame}": partial(_darc, frame) for frame in ("C", "A0", "A1", "B")},
}
