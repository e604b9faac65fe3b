import asyncio
import os

import pytest
from structlog.testing import capture_logs

from caster.gnss.geodesy import Geodetic
from caster.links import Mount, Output, disk, link, output, parse_url, serial_port
from caster.ntrip.gga import build_gga
from caster.stream import MessageFramer, read_epochs
from tests.links.peers import (
    Device,
    calling,
    deaf_client,
    epochs,
    listening,
    running,
    serving,
    sourcing,
    until,
    wire,
)
from tests.support import free_port

EPOCHS = epochs(12)
DATA = wire(EPOCHS[0])


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(link, "QUICK_RETRY", (0.01, 0.02))


def sending(url, **options):
    return running(Output(parse_url(url, "output"), label="test", **options))


async def test_a_client_that_never_reads_is_dropped_and_the_other_misses_nothing():
    port, sent = free_port(), b""
    with capture_logs() as logs:
        async with sending(f"tcpsvr://:{port}") as out, calling(port) as reader:
            with deaf_client(port):
                await until(lambda: out.status.clients == 2)
                while out.status.clients == 2:
                    out.send(DATA * 10)
                    sent += DATA * 10
                    await until(lambda: len(reader.data) == len(sent))  # noqa: B023
            assert reader.data == sent
            assert len(sent) < 300_000
    assert any("does not read" in line.get("reason", "") for line in logs)


async def test_a_client_over_the_limit_is_turned_away(monkeypatch):
    monkeypatch.setattr(output, "MAX_TCP_CLIENTS", 1)
    port = free_port()
    async with sending(f"tcpsvr://:{port}") as out, calling(port), calling(port) as second:
        await until(lambda: second.closed)
        assert "the limit is 1" in out.status.error


async def test_a_tcp_output_calls_again_and_keeps_nothing_stale():
    async with serving() as (port, callers), sending(f"tcp://:{port}") as out:
        await until(lambda: callers)
        callers[0].close()
        out.send(b"stale")
        await until(lambda: out.status.connections == 2 and len(callers) == 2)
        out.send(DATA)
        await until(lambda: callers[1].data == DATA)


@pytest.mark.parametrize("account", ["u:p w@", ":p@", "u:p@"])
@pytest.mark.parametrize("option", ["", "?version=2"])
async def test_an_upload_reaches_our_own_caster(account, option):
    async with (
        listening() as listener,
        sourcing(f"push://{account}M", listener=listener) as sink,
        sending(f"ntrip://{account}{listener.address}/M{option}") as out,
    ):
        await until(lambda: out.status.connected)
        out.send(DATA)
        await until(lambda: sink.data == DATA)


async def test_an_upload_falls_back_to_a_caster_that_knows_only_source():
    answers = b"ERROR - Missing Mountpoint\r\n", b"OK\r\n"
    async with serving(*answers) as (port, callers), sending(f"ntrip://u:p@:{port}/M") as out:
        await until(lambda: out.status.connected)
        out.send(DATA)
        await until(lambda: callers[1].data.endswith(b"\r\n\r\n" + DATA))
        assert callers[0].data.startswith(b"POST /M HTTP/1.1\r\n")
        assert callers[1].data.startswith(b"SOURCE p /M\r\nSource-Agent: NTRIP ")


@pytest.mark.parametrize("account", ["u:hunter2@", ":hunter2@"])
async def test_both_ends_of_a_refused_upload_say_why(account):
    with capture_logs() as logs:
        async with (
            listening() as listener,
            sourcing("push://u:letmein@M", listener=listener) as sink,
            sending(f"ntrip://{account}{listener.address}/M") as out,
        ):
            assert "user or password" in await until(lambda: out.status.error)
            assert "user or password" in sink.status.error
    assert "hunter2" not in str(logs)
    assert "letmein" not in str(logs)


@pytest.mark.parametrize("format", ["msm4", "rtcm2"])
async def test_a_slow_port_drops_whole_epochs_but_no_station_message(tmp_path, monkeypatch, format):
    mount, sent = Mount("M"), epochs(12, format)
    with Device(tmp_path / "tty") as device:
        async with sending(f"serial://{device.path}?baud=50", on_peer=mount.attach) as out:
            await until(lambda: out.status.connected)
            for messages in sent[1:11]:
                mount.publish(messages)
            assert out.status.dropped == 9
            monkeypatch.setattr(serial_port, "MAX_LINE_LAG", 1e6)
            mount.publish(sent[11])
            await until(lambda: len(device.read()) == out.status.bytes)
    got = MessageFramer().feed(device.data)
    observed = [m for m in got if m.more is not None]
    assert observed == [m for m in sent[1] + sent[11] if m.more is not None]
    assert all(message in got for message in mount.station_messages())
    assert mount.station_messages()


async def test_a_port_that_is_not_read_holds_one_epoch_at_most(tmp_path):
    with Device(tmp_path / "tty") as device:
        async with sending(f"serial://{device.path}?baud=4000000") as out:
            await until(lambda: out.status.connected)
            for _ in range(1000):
                out.send(DATA)
            await until(lambda: len(device.read()) == out.status.bytes)
            assert out.status.dropped > 800
    assert device.data == DATA * (1000 - out.status.dropped)


async def test_a_receiver_that_talks_is_heard_and_fed_also_after_an_unplug(tmp_path):
    talk = bytes(range(256)) * 4 + build_gga(Geodetic(50, 8), 0).encode()
    with Device(tmp_path / "tty") as device:
        async with sending(f"serial://{device.path}") as out:
            await until(lambda: out.status.connected)
            device.unplug()
            await until(lambda: not out.status.connected)
            device.plug()
            await until(lambda: out.status.connected)
            said = []
            await until(lambda: said.append(device.write(talk * 8)) or sum(said) > 200_000)
            out.send(DATA)
            await until(lambda: device.read() == DATA)
            assert out.peers[0].place == (50, 8, 0)


async def test_a_file_is_appended_to_and_flushed_at_the_stop(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    async with sending(f"file://{path}") as out:
        await until(lambda: out.status.connected)
        for messages in EPOCHS:
            out.send(wire(messages))
    assert path.read_bytes() == b"old" + b"".join(map(wire, EPOCHS))


async def test_a_full_disk_is_reported_leaves_no_half_epoch_and_may_recover(tmp_path, monkeypatch):
    path, write, room = tmp_path / "out", os.write, len(DATA) + 10

    def limited(descriptor, data):
        if os.fstat(descriptor).st_size >= room:
            raise OSError(28, "No space left on device")
        return write(descriptor, data[: room - os.fstat(descriptor).st_size])

    monkeypatch.setattr(disk.os, "write", limited)
    with capture_logs() as logs:
        async with sending(f"file://{path}") as out:
            await until(lambda: out.send(DATA) or "no space left" in str(logs))
            room = 10**9
            await until(lambda: out.send(DATA) or path.stat().st_size > 2 * len(DATA))
    content = path.read_bytes()
    assert content == DATA * len(list(read_epochs([content])))


async def test_a_disk_that_hangs_blocks_neither_the_stream_nor_the_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "FLUSH_TIMEOUT", 0.01)
    os.mkfifo(path := tmp_path / "out")
    async with sending(f"file://{path}") as out:
        await until(lambda: out.status.connected)
        for _ in range(300):
            out.send(bytes(10_000))
        assert out.status.bytes <= disk.MAX_FILE_BACKLOG + 10_000
        assert out.status.dropped
    assert len(await asyncio.to_thread(path.read_bytes)) == out.status.bytes


async def test_a_program_gets_the_stream_and_is_started_again(tmp_path):
    path = tmp_path / "out"
    path.touch()
    async with sending(f"exec:sh -c 'head -c 3 >> {path}'") as out:
        await until(lambda: out.send(b"abc") or path.read_bytes().startswith(b"abcabc"))
        assert out.status.connections > 1


async def test_a_program_that_does_not_read_costs_a_bounded_backlog():
    async with sending("exec:sleep 1000", max_backlog=10_000) as out:
        await until(lambda: out.status.connected)
        for _ in range(1000):
            out.send(bytes(4096))
        assert out.status.dropped > 700
