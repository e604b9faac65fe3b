import asyncio
import socket
from contextlib import contextmanager, suppress

import pytest

from caster import darc
from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic
from caster.links import Output, Source, Tap, parse_url
from caster.links.datagrams import MAX_DATAGRAM
from caster.ntrip.gga import build_gga
from caster.stream import MessageFramer
from tests.links.peers import epochs, running, sourcing, until, wire
from tests.support import free_port

LOOPBACK_BROADCAST = "127.255.255.255"


class Datagrams:
    def __init__(self, opened):
        self.socket, self.port = opened, opened.getsockname()[1]
        self.received, self.sender = [], None

    def read(self):
        with suppress(BlockingIOError):
            while True:
                data, self.sender = self.socket.recvfrom(65_536)
                self.received.append(data)
        return self.received

    def send(self, data, port):
        self.socket.sendto(data, ("127.0.0.1", port))


@contextmanager
def udp(host="127.0.0.1", port=0):
    with socket.socket(type=socket.SOCK_DGRAM) as opened:
        opened.bind((host, port))
        opened.setblocking(False)
        yield Datagrams(opened)


def sending(url):
    return running(Output(parse_url(url, "output"), label="test"))


@pytest.mark.parametrize("format", ["msm7", "rtcm2"])
@pytest.mark.parametrize("host", ["127.0.0.1", LOOPBACK_BROADCAST])
async def test_each_message_is_a_datagram(host, format):
    (messages,) = epochs(1, format)
    with udp(host) as far:
        async with sending(f"udp://{host}:{far.port}") as output:
            Tap((await until(lambda: output.peers))[0]).send(messages)
            await until(lambda: len(far.read()) == len(messages))
    assert list(map(len, far.received)) == [message.size for message in messages]
    assert MessageFramer().feed(b"".join(far.received)) == list(messages)
    assert output.status.bytes == sum(map(len, far.received))


async def test_a_long_write_is_cut_between_blocks():
    data = bytes(range(darc.BLOCK_BYTES)) * 100
    with udp() as far:
        async with sending(f"udpcli://localhost:{far.port}") as output:
            await until(lambda: output.peers)
            output.send(data)
            await until(lambda: b"".join(far.read()) == data)
    assert all(len(d) <= MAX_DATAGRAM and len(d) % darc.BLOCK_BYTES == 0 for d in far.received)


async def test_a_receiver_that_starts_late_is_served_and_its_gga_is_heard():
    port, place = free_port(), Geodetic(50, 8, 100)
    async with sending(f"udp://:{port}") as output:
        (peer,) = await until(lambda: output.peers)
        output.send(b"to nobody")
        with udp(port=port) as far:
            output.send(b"first")
            assert await until(far.read) == [b"first"]
            far.socket.sendto(build_gga(place, 0).encode(), far.sender)
            assert await until(lambda: peer.place) == pytest.approx(place)


async def test_two_bases_are_never_mixed_and_a_silent_one_is_replaced(monkeypatch):
    port, ours, theirs = free_port(), epochs(2), epochs(2, seed=1)
    with udp() as first, udp() as second:
        async with sourcing(f"udpsvr://:{port}") as sink:
            monkeypatch.setattr("caster.links.inbox.TAKEOVER_SILENCE", 1e6)
            first.send(wire(ours[0])[:50], port)
            second.send(wire(theirs[0]), port)
            first.send(b"", port)
            first.send(wire(ours[0])[50:] + wire(ours[1]), port)
            await until(lambda: sink.messages == [*ours[0], *ours[1]])
            assert sink.status.connected
            monkeypatch.setattr("caster.links.inbox.TAKEOVER_SILENCE", 0)
            second.send(wire(theirs[1]), port)
            await until(lambda: sink.messages == [*ours[0], *ours[1], *theirs[1]])
            assert sink.ends == 1


async def test_a_source_says_when_its_base_is_silent_and_misses_nothing_after(monkeypatch):
    monkeypatch.setattr("caster.links.guards.FIRST_SILENCE", 0.05)
    port, (first, second) = free_port(), epochs(2)
    with udp() as base:
        async with sourcing(f"udpsvr://:{port}") as sink:
            base.send(wire(first), port)
            await until(lambda: "no data" in (sink.status.error or ""))
            assert not sink.status.connected
            base.send(wire(second), port)
            await until(lambda: sink.messages == [*first, *second])


async def test_a_port_that_is_taken_is_named_and_tried_again():
    with udp() as rival:
        source = Source(parse_url(f"udpsvr://:{rival.port}", "source"), bool, list, label="t")
        task = asyncio.create_task(source.run())
        assert "address already in use" in await until(lambda: source.status.error)
    await until(lambda: source.status.state == "listening")
    task.cancel()
    await asyncio.wait([task])


@pytest.mark.parametrize(
    ("url", "role"),
    [("udp://:1", "source"), ("udpsvr://:1", "output"), ("mavlink+tcp://:1", "source")],
)
def test_a_scheme_in_the_wrong_role_is_refused(url, role):
    with pytest.raises(UsageError, match=f"{role} URLs start with"):
        parse_url(url, role)
