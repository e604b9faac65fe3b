"""Our links against other people's programs."""

import asyncio
import json
import subprocess
import sys
from asyncio.subprocess import PIPE

import pytest

from caster.gnss.geodesy import Geodetic
from caster.links import Mount, Output, parse_url
from tests.links.peers import calling, epochs, listening, process, running, sourcing, until, wire
from tests.support import ROOT, free_port, missing, program

EPOCHS = epochs(3)
DATA = b"".join(map(wire, EPOCHS))
CURL = [
    "--silent",
    "--no-buffer",
    "--noproxy",
    "*",
    "-A",
    "NTRIP curl",
    "-H",
    "Ntrip-Version: Ntrip/2.0",
]


def isolated(scenario, *programs):
    """str2str listens on every interface, and gpsd makes shared memory, so they get namespaces."""
    for name in programs:
        program(name)
    namespace = [program("unshare"), "--map-root-user", "--net", "--ipc"]
    if subprocess.run([*namespace, "true"], capture_output=True).returncode:
        missing("the right to make a network namespace")
    code = f"import asyncio, tests.links.test_programs as t; asyncio.run(t.{scenario.__name__}())"
    script = f'{program("ip")} link set lo up && exec "$@"'
    command = [*namespace, "sh", "-c", script, "sh", sys.executable, "-c", code]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def str2str(source, target=None, *options, **pipes):
    ends = [*(["-in", source] if source else []), *(["-out", target] if target else [])]
    return process(program("str2str"), *ends, "-r", 100, *options, **pipes)


async def test_str2str_downloads_byte_for_byte_and_its_gga_is_heard():
    async with listening() as listener:
        mount = listener.mounts["M"] = Mount("M")
        listener.users = {"M": {"a@b.c": "p@s:s"}}
        url = f"ntrip://a@b.c:p@s:s@{listener.address}/M"
        async with str2str(url, None, "-n", 100, "-p", 50, 8, 100, stdout=PIPE) as client:
            (peer,) = await until(listener.clients)
            assert await until(lambda: peer.place) == pytest.approx(Geodetic(50, 8, 100), abs=0.01)
            for messages in EPOCHS:
                mount.publish(messages)
            assert await client.stdout.readexactly(len(DATA)) == DATA


async def test_str2str_uploads_and_reads_a_tcp_output():
    relay = Output(parse_url(f"tcpsvr://:{free_port()}", "output"), label="test")
    async with (
        running(relay),
        listening() as listener,
        sourcing("push://:secret@M", listener=listener) as sink,
        str2str(f"tcpcli://{relay.url.address}", f"ntrips://:secret@{listener.address}/M"),
    ):
        # It calls the caster only when it has something to send.
        await until(lambda: relay.send(b"\0") or sink.data)
        relay.send(DATA)
        await until(lambda: sink.data.endswith(DATA))


async def str2str_as_caster_and_server():
    feed = Output(parse_url("tcpcli://:7000", "output"), label="test")
    caster = "ntripc://u:p@:2101/M"
    async with (
        str2str("tcpsvr://:7000", caster, "-out", "tcpsvr://:7001"),
        running(feed),
        sourcing("ntrip://u:p@127.0.0.1/M") as default,
        sourcing("ntrip://u:p@127.0.0.1/M?version=1") as old,
        sourcing("tcpcli://:7001") as raw,
        sourcing("ntrip://u:q@127.0.0.1/M") as refused,
        sourcing("ntrip://u:p@127.0.0.1/OTHER") as unknown,
    ):
        sinks = default, old, raw
        await until(lambda: feed.send(b"\0") or all(sink.data for sink in sinks))
        feed.send(DATA)
        await until(lambda: all(sink.data.lstrip(b"\0") == DATA for sink in sinks))
        await until(lambda: "password" in refused.status.error and "mount" in unknown.status.error)


def test_str2str_serves_us_by_ntrip_and_tcp():
    isolated(str2str_as_caster_and_server, "str2str")


async def gpsd_as_client():
    async with listening() as listener:
        mount = listener.mounts["M"] = Mount("M")
        listener.users = {"M": {"u": "p"}}
        async with process(program("gpsd"), "-N", "-n", f"ntrip://u:p@{listener.address}/M"):
            await until(listener.clients)  # it has accepted the table of a mount with no data yet
            async with calling(2947, b'?WATCH={"enable":true,"json":true}\n') as watcher:
                await until(lambda: mount.publish(EPOCHS[0]) or watcher.data.count(b"RTCM3") > 12)
    reports = map(json.loads, watcher.data.splitlines()[:-1])
    assert 1074 in {report["type"] for report in reports if report["class"] == "RTCM3"}


def test_gpsd_accepts_the_table_and_decodes_the_stream():
    isolated(gpsd_as_client, "gpsd")


async def test_curl_reads_the_table_and_a_chunked_stream():
    async with listening() as listener:
        mount = listener.mounts["M"] = Mount("M")
        async with process(
            program("curl"), *CURL, f"http://{listener.address}/", stdout=PIPE
        ) as curl:
            assert (await curl.stdout.read()).startswith(b"STR;M;")
            assert await curl.wait() == 0
        async with process(
            program("curl"), *CURL, f"http://{listener.address}/M", stdout=PIPE
        ) as curl:
            await until(listener.clients)
            for messages in EPOCHS:
                mount.publish(messages)
            assert await curl.stdout.readexactly(len(DATA)) == DATA


async def test_curl_uploads_in_chunks():
    async with listening() as listener, sourcing("push://u:p@M", listener=listener) as sink:
        upload = "-u", "u:p", "-X", "POST", "-T", "-", f"http://{listener.address}/M"
        async with process(program("curl"), *CURL, *upload, stdin=PIPE) as curl:
            curl.stdin.write(DATA)
            curl.stdin.close()
            await until(lambda: sink.data == DATA)
            await asyncio.wait_for(curl.wait(), 60)
