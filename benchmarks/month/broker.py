"""As much of MQTT 3.1.1 as the services use. Mosquitto cannot follow a clock that skips."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

_CONNECT, _PUBLISH, _SUBSCRIBE, _PING, _DISCONNECT = 1, 3, 8, 12, 14
_HAS_WILL = 4


def _packet(first: int, body: bytes) -> bytes:
    size, length = len(body), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size % 128 + 128])
    return bytes([first, *length, size]) + body


async def _read(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    first, last = await reader.readexactly(2)
    size, shift = last % 128, 7
    while last > 127:
        (last,) = await reader.readexactly(1)
        size, shift = size + (last % 128 << shift), shift + 7
    return first, await reader.readexactly(size)


def _strings(data: bytes, gap: int = 0) -> Iterator[bytes]:
    while data:
        end = 2 + int.from_bytes(data[:2])
        yield data[2:end]
        data = data[end + gap :]


class Broker:
    """A service like the others: it runs within `async with`, and forgets everything after."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._topics: dict[asyncio.StreamWriter, set[bytes]] = {}
        self._retained: dict[bytes, bytes] = {}

    async def __aenter__(self) -> "Broker":
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self._port)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer in self._topics:
            writer.transport.abort()

    def _publish(self, topic: bytes, payload: bytes, *, retain: bool) -> None:
        body = len(topic).to_bytes(2) + topic + payload
        if retain:
            self._retained[topic] = _packet(0x31, body)
        for writer, topics in self._topics.items():
            if topic in topics and not writer.is_closing():
                writer.write(_packet(0x30, body))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._topics[writer], will = set(), None
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                first, body = await _read(reader)
                kind = first >> 4
                if kind == _CONNECT:
                    will = [*_strings(body[10:])][1:3] if body[7] & _HAS_WILL else None
                    writer.write(_packet(0x20, bytes(2)))
                elif kind == _PUBLISH:
                    topic = next(_strings(body))
                    self._publish(topic, body[2 + len(topic) :], retain=bool(first & 1))
                elif kind == _SUBSCRIBE:
                    topics = [*_strings(body[2:], gap=1)]
                    self._topics[writer].update(topics)
                    writer.write(_packet(0x90, body[:2] + bytes(len(topics))))
                    writer.write(b"".join(self._retained.get(topic, b"") for topic in topics))
                elif kind == _PING:
                    writer.write(_packet(0xD0, b""))
                elif kind == _DISCONNECT:
                    will = None
                    break
        del self._topics[writer]
        writer.close()
        if will:
            self._publish(*will, retain=True)
