import gzip
import os
import socket
import ssl
import subprocess
import sys
import time
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from caster.links import Carrier, LinkError, guards, link, ntrip_client
from caster.ntrip.chunks import chunk
from caster.ntrip.gga import GgaReader
from tests.links.peers import Device, calling, epochs, serving, sourcing, until, wire
from tests.support import free_port, program

FIRST, SECOND, THIRD = map(wire, epochs(3))
ICY = b"ICY 200 OK\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(link, "QUICK_RETRY", (0.01, 0.02))
    monkeypatch.setattr(link, "CASTER_RETRY", (0.01, 0.02))


def logged(logs, words):
    return any(words in line.get("error", "") for line in logs)


async def test_a_caster_is_tried_until_it_is_there_and_resolved_each_time(monkeypatch):
    port, lookups, resolve = free_port(), [], socket.getaddrinfo

    def counted(host, *arguments, **options):
        lookups.append(host)
        return resolve("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", counted)
    with capture_logs() as logs:
        async with sourcing(f"ntrip://u:hunter2@localhost:{port}/M") as sink:
            await until(lambda: len(lookups) > 3)
            assert (sink.status.connected, sink.status.error) == (False, "connection refused")
            async with serving(ICY + FIRST, port=port):
                await until(lambda: sink.data == FIRST)
                assert (sink.status.connected, sink.status.error) == (True, None)
    assert [line["event"] for line in logs][:2] == ["link down", "link up"]
    assert "hunter2" not in f"{logs} {sink.status}"


async def test_a_bare_icy_and_silence_is_connected():
    async with serving(ICY) as (port, _), sourcing(f"ntrip://127.0.0.1:{port}/M") as sink:
        await until(lambda: sink.status.connected)
        assert sink.data == b""


@pytest.mark.parametrize("ending", ["zero chunk", "bad size", "end of file", "reset"])
async def test_nothing_unfinished_reaches_the_next_connection(ending):
    cut = {"zero chunk": b"0\r\n\r\n", "bad size": b"zz\r\n"}.get(ending, b"ff\r\nx")
    answers = CHUNKED + chunk(FIRST + SECOND[:20]) + cut, ICY + THIRD
    async with serving(*answers) as (port, callers), sourcing(f"ntrip://:{port}/M") as sink:
        await until(lambda: sink.data)
        if ending == "end of file":
            callers[0].writer.close()
        elif ending == "reset":
            linger = socket.SOL_SOCKET, socket.SO_LINGER, b"\1\0\0\0\0\0\0\0"
            callers[0].writer.get_extra_info("socket").setsockopt(*linger)
            callers[0].writer.transport.abort()
        await until(lambda: sink.data.endswith(THIRD))
        assert (wire(sink.messages), sink.ends) == (FIRST + THIRD, 1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [(b"HTTP/1.0 401 Unauthorized\r\n", "password"), (b"SOURCETABLE 200 OK\r\n\r\nSTR;", "mount")],
)
async def test_a_refusal_is_shown_and_retried_slowly(answer, words, monkeypatch):
    pauses = []
    monkeypatch.setattr(link.random, "uniform", lambda *_: 1)
    following = link.Backoff.next
    monkeypatch.setattr(link.Backoff, "next", lambda self: pauses.append(following(self)) or 0)
    async with serving(*[answer] * 5) as (port, _), sourcing(f"ntrip://:{port}/M") as sink:
        await until(lambda: len(pauses) == 5)
        assert words in sink.status.error
        assert (sink.data, sink.status.connections) == (b"", 0)
    assert pauses[:5] == [10, 20, 40, 60, 60]


@pytest.mark.parametrize(
    ("answer", "words"),
    [(b"", "did not answer"), (ICY, "no data"), (ICY + b"\0\1" * 50, "no valid message")],
)
async def test_silence_and_garbage_end_a_connection(answer, words, monkeypatch):
    monkeypatch.setattr(guards, "FIRST_SILENCE", 0.1)
    if not answer:
        monkeypatch.setattr(ntrip_client, "REPLY_TIMEOUT", 0.1)
    with capture_logs() as logs:
        async with serving(*[answer] * 999) as (port, callers), sourcing(f"ntrip://:{port}/M"):
            await until(lambda: logged(logs, words) and callers[0].closed and len(callers) > 1)


@pytest.mark.parametrize(
    "answer", [None, b"", b"HTTP/1.0 505 No\r\n", b"ERROR - Bad Request\r\n", b"\x15\x03"]
)
async def test_a_caster_that_cannot_take_2_is_asked_in_1_from_then_on(answer, monkeypatch):
    monkeypatch.setattr(ntrip_client, "REPLY_TIMEOUT", 0.5 if answer == b"" else 60)
    async with (
        serving(answer or b"", ICY + FIRST, ICY + SECOND) as (port, callers),
        sourcing(f"ntrip://:{port}/M") as sink,
    ):
        await until(lambda: callers and callers[0].data)
        if answer is None:
            callers[0].writer.close()
        await until(lambda: sink.data == FIRST)
        callers[1].writer.close()
        await until(lambda: sink.data == FIRST + SECOND)
    assert [b"Ntrip/2.0" in caller.data for caller in callers[:3]] == [True, False, False]


@pytest.mark.parametrize(
    ("options", "answer"), [("?version=2", b"HTTP/1.0 505 No\r\n"), ("", b"HTTP/1.0 401 No\r\n")]
)
async def test_a_named_version_or_a_wrong_password_is_tried_once(options, answer):
    async with serving(answer) as (port, callers), sourcing(f"ntrip://:{port}/M{options}") as sink:
        await until(lambda: sink.status.error)
        assert len(callers) == 1


@pytest.mark.parametrize(
    ("options", "answer", "hint"),
    [
        ("", ICY, "add ?gga="),
        ("", CHUNKED + b"0\r\n\r\n", "add ?gga="),
        ("?gga=50,8", ICY, "outside"),
        ("", ICY + FIRST + SECOND, None),
    ],
    ids=["silent", "hangs up", "has a position", "has worked"],
)
async def test_a_mount_that_never_sent_anything_may_want_a_position(
    options, answer, hint, monkeypatch
):
    monkeypatch.setattr(guards, "FIRST_SILENCE", 0.1)
    async with (
        serving(*[answer] * 999) as (port, callers),
        sourcing(f"ntrip://:{port}/M{options}") as sink,
    ):
        with capture_logs() as logs:
            if hint is None:
                await until(lambda: sink.data)
                callers[0].writer.close()
            error = await until(lambda: next((e["error"] for e in logs if "error" in e), None))
    assert hint in error if hint else "gga" not in error


async def test_a_flood_is_cut_off(monkeypatch):
    monkeypatch.setattr(guards, "MAX_INPUT_BURST", 10_000)
    monkeypatch.setattr(guards, "MAX_INPUT_RATE", 100)
    async with serving(FIRST * 200) as (port, callers), sourcing(f"tcp://:{port}") as sink:
        await until(lambda: callers and callers[0].closed)
        assert "input rate is over the limit" in sink.status.error
        assert len(sink.data) < 20_000


@pytest.mark.parametrize("answer", [ICY, CHUNKED])
async def test_gga_goes_up_again_and_again(answer, monkeypatch):
    monkeypatch.setattr(ntrip_client, "GGA_INTERVAL", 0.01)
    async with serving(answer) as (port, callers), sourcing(f"ntrip://:{port}/M?gga=50,-8,120"):
        await until(lambda: callers and callers[0].data.count(b"$GPGGA") > 3)
    head, later = callers[0].data.split(b"\r\n\r\n")
    assert b"\r\nNtrip-GGA: $GPGGA" in head
    assert GgaReader().feed(later) == (50, -8, 120)


async def test_tls_needs_a_trusted_certificate_for_that_host(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-nodes", "-subj", "/CN=test"]
    command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    async with serving(ICY + FIRST, ssl=context) as (port, _):
        for url in (f"127.0.0.1:{port}/M", f"localhost:{port}/M?ca={certificate}"):
            async with sourcing(f"ntrip+tls://{url}") as sink:
                assert "certificate is not trusted" in await until(lambda: sink.status.error)
        async with sourcing(f"ntrip+tls://127.0.0.1:{port}/M?ca={certificate}") as sink:
            await until(lambda: sink.data == FIRST)


async def test_a_listening_source_keeps_a_live_base_and_replaces_a_dead_one(monkeypatch):
    monkeypatch.setattr("caster.links.inbox.TAKEOVER_SILENCE", 1000)
    port = free_port()
    async with sourcing(f"tcpsvr://:{port}") as sink, calling(port, FIRST) as base:
        await until(lambda: sink.data == FIRST)
        async with calling(port, SECOND) as intruder:
            await until(lambda: intruder.closed)
        monkeypatch.setattr("caster.links.inbox.TAKEOVER_SILENCE", 0)
        async with calling(port, THIRD):
            await until(lambda: base.closed and sink.data == FIRST + THIRD)
            assert (sink.status.connected, sink.ends) == (True, 1)


async def test_a_port_in_use_is_named():
    async with serving() as (port, _):
        with pytest.raises(LinkError, match=f"127.0.0.1:{port}: address already in use"):
            async with sourcing(f"tcpsvr://:{port}"):
                pass


async def test_a_serial_port_is_opened_again_after_an_unplug(tmp_path):
    with Device(tmp_path / "tty") as device:
        async with sourcing(f"serial://{device.path}") as sink:
            await until(lambda: sink.status.connected)
            device.write(bytes(range(256)))
            await until(lambda: sink.data == bytes(range(256)))
            device.unplug()
            await until(lambda: "no such file" in (sink.status.error or ""))
            device.plug()
            await until(lambda: sink.status.connected)
            device.write(FIRST)
            await until(lambda: sink.data.endswith(FIRST))


async def test_a_file_that_is_no_serial_port_is_reported(tmp_path):
    (tmp_path / "tty").touch()
    async with sourcing(f"serial://{tmp_path}/tty") as sink:
        assert "cannot open the serial port" in await until(lambda: sink.status.error)


async def test_a_packed_file_is_replayed_at_its_pace_and_then_rests(tmp_path):
    (tmp_path / "base").write_bytes(gzip.compress(FIRST + SECOND + THIRD))
    start = time.monotonic()
    async with sourcing(f"file://{tmp_path}/base?speed=10") as sink:
        await until(lambda: sink.status.state == "finished")
        assert time.monotonic() - start >= 0.2
        assert (sink.data, sink.ends) == (FIRST + SECOND + THIRD, 1)


@pytest.mark.parametrize("carrier", [None, Carrier(2000, 5)])
async def test_a_file_loops(tmp_path, carrier):
    (tmp_path / "base").write_bytes(FIRST + SECOND)
    async with sourcing(f"file://{tmp_path}/base?speed=100&loop=true", carrier=carrier) as sink:
        await until(lambda: sink.data.startswith((FIRST + SECOND) * 3))


@pytest.mark.parametrize(("content", "words"), [(None, "no such file"), (b"text", "no RTCM")])
async def test_a_file_of_no_use_is_reported(tmp_path, content, words):
    if content:
        (tmp_path / "base").write_bytes(content)
    async with sourcing(f"file://{tmp_path}/base?loop=true") as sink:
        assert words in await until(lambda: sink.status.error)
        assert sink.status.connections == 0


async def test_the_simulated_base_goes_on_through_a_step_of_the_wall_clock(monkeypatch):
    async with sourcing("sim://?satellites=6") as sink:
        await until(lambda: sink.messages)
        monkeypatch.setattr(time, "time", lambda: 0.0)
        monkeypatch.setattr("caster.links.replay.datetime", None)
        stamps = lambda: sorted({m.stamp.ms for m in sink.messages if m.number == 1074})  # noqa: E731
        await until(lambda: len(stamps()) > 1)
    assert (stamps()[1] - stamps()[0]) % 1000 == 0


async def test_a_program_is_started_again_and_its_complaint_is_shown():
    script = "printf x; echo no device for $0 >&2; exit 3"
    with capture_logs() as logs:
        async with sourcing(f"exec:sh -c '{script}' hunter2") as sink:
            await until(lambda: sink.data.startswith(b"xxx"))
    assert logged(logs, "sh ended with status 3: no device for ***")
    assert "hunter2" not in str(logs)


async def test_a_missing_program_is_reported():
    async with sourcing("exec:./no-such-program") as sink:
        assert "no-such-program: no such file" in await until(lambda: sink.status.error)


async def test_a_program_that_ignores_sigterm_is_stopped_too(monkeypatch):
    monkeypatch.setattr("caster.links.program.STOP_TIMEOUT", 0.1)
    script = (
        "import os, signal; signal.signal(15, signal.SIG_IGN); "
        "print(os.getpid(), flush=True); signal.pause()"
    )
    async with sourcing(f"exec:{sys.executable} -c '{script}'") as sink:
        pid = int(await until(lambda: sink.data))
        assert os.getpgid(pid) == pid
    await until(lambda: not Path(f"/proc/{pid}").exists())


async def test_a_truncated_file_is_played_once_as_far_as_it_goes(tmp_path):
    whole = b"".join(map(wire, epochs(40)))
    (tmp_path / "base").write_bytes(gzip.compress(whole)[:-2000])
    async with sourcing(f"file://{tmp_path}/base?speed=1000") as sink:
        await until(lambda: sink.status.state == "finished" or sink.ends > 1)
        assert (sink.ends, whole.startswith(sink.data)) == (1, True)
