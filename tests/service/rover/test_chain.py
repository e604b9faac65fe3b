"""The whole chain as processes: a real capture, `caster serve`, DARC, `caster rover`, str2str."""

import asyncio
import json
import re
import signal
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager

import aiohttp
import pytest

from caster.links import Mount, Output, parse_url
from caster.stream import MessageWriter, read_epochs
from tests.links.peers import PATIENCE, listening, process, running, serving
from tests.service.harness import new_port
from tests.support import CASTER, RECORDED, capture, convbin, program, rinex_body, run_caster

EPOCHS = 8


@asynccontextmanager
async def daemon(command, config):
    async with process(*CASTER, command, config, stderr=PIPE) as child:
        await logged(child, "started")
        yield child
        child.send_signal(signal.SIGTERM)
        for line in (await child.stderr.read()).splitlines():
            assert json.loads(line)["level"] != "error"
        assert await child.wait() == 0


async def logged(child, event):
    async with asyncio.timeout(PATIENCE):
        while json.loads(await child.stderr.readline())["event"] != event:
            pass


async def fetch(port, path):
    async with aiohttp.request("GET", f"http://127.0.0.1:{port}{path}") as reply:
        return reply.status, await reply.text()


def rinex_epochs(data, folder, version):
    text = rinex_body(convbin(data, folder, near=RECORDED["testglo"], version=version))
    # The first epoch that convbin sees of a satellite is marked as a slip, wherever that is.
    return re.split(r"(?m)^(?=>)", text)[2:]


async def test_real_rtcm_2_and_3_reach_str2str(tmp_path):
    captures = {2: capture("rtcm2/testglo.rtcm2"), 3: capture("rtcm3/testglo-legacy.rtcm3")}
    darc, ntrip, http = new_port(), new_port(), new_port()
    tcp, writer = (
        Output(parse_url(f"tcpsvr://:{new_port()}", "output"), label="base"),
        MessageWriter(),
    )
    head_end, rover = tmp_path / "head-end.toml", tmp_path / "rover.toml"
    received = {version: tmp_path / f"received.rtcm{version}" for version in captures}

    def client(version):
        url = f"ntrip://127.0.0.1:{ntrip}/V{version}"
        options = "-r", 100, "-t", 0, "-s", 0
        return process(program("str2str"), "-in", url, "-out", received[version], *options)

    def arrived(version):
        data = received[version].read_bytes() if received[version].exists() else b""
        return sum(m.more is False for b in read_epochs([data]) for m in b.messages) if data else 0

    async with running(tcp), listening() as caster:
        mount = caster.mounts["BASE"] = Mount("BASE")
        head_end.write_text(f"""
            darc.outputs = ["tcpsvr://127.0.0.1:{darc}"]
            stations = [
                {{name = "V2", source = "tcpcli://{tcp.url.address}"}},
                {{name = "V3", source = "ntrip://{caster.address}/BASE"}},
            ]""")
        rover.write_text(f"""
            darc.input = "tcpcli://127.0.0.1:{darc}"
            ntrip.listen = "127.0.0.1:{ntrip}"
            http.listen = "127.0.0.1:{http}"
            """)
        async with daemon("rover", rover) as service, client(2), client(3):
            assert (await fetch(http, "/readyz"))[0] == 503
            async with daemon("serve", head_end):
                await logged(service, "client connected")
                await logged(service, "client connected")
                epochs = (read_epochs([data]) for data in captures.values())
                for index, (old, new) in enumerate(zip(*epochs, strict=False)):
                    tcp.send(writer.write(old.messages))
                    mount.publish(new.messages)
                    if index == 3:
                        service.send_signal(signal.SIGHUP)
                        await logged(service, "config reloaded")
                    await asyncio.sleep(0.4)  # as fast as the channel goes, with room to spare
                    if min(map(arrived, captures)) > EPOCHS:
                        break
                assert (await fetch(http, "/readyz"))[0] == 200
                status = json.loads((await fetch(http, "/api/v1/status"))[1])
    assert [each["name"] for each in status["stations"]] == ["V2", "V3"]
    assert status["channels"][0]["reception"]["frame"] == "C"
    for version, data in captures.items():
        got = rinex_epochs(received[version].read_bytes(), tmp_path, version)
        assert len(got) >= EPOCHS // 2
        assert set(got) <= set(rinex_epochs(data, tmp_path, version))


@pytest.mark.parametrize("key", ["ntrip.listen", "http.listen"])
async def test_a_port_in_use_ends_the_start_with_a_message(tmp_path, key):
    async with serving() as (port, _):
        config = tmp_path / "rover.toml"
        config.write_text(f'radio.input = "file://none"\n{key} = "127.0.0.1:{port}"')
        result = run_caster("rover", config)
    assert result.returncode == 1
    assert f"127.0.0.1:{port}".encode() in result.stderr
    assert b"Traceback" not in result.stderr
