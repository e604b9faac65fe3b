"""`caster serve` and `caster mux` as processes: signals, systemd, logs and `kill -9`."""

import asyncio
import json
import os
import re
import signal
import socket
from contextlib import asynccontextmanager, suppress

import aiohttp
import pytest

from tests.links.peers import process, serving, until
from tests.service.harness import Air, eventually, new_port
from tests.support import CASTER, ROOT, run_caster

SECRET = "hunter2-Geheim"
TOKEN = {"Authorization": "Bearer the-token"}


class Daemon:
    """Plays systemd's part."""

    def __init__(self, folder):
        self.config, self.folder = folder / "site.toml", folder
        self.port = new_port()
        (folder / "token").write_text("the-token\n")
        (folder / "state").mkdir()

    def write(self, text=""):
        http = f'http = {{listen = "127.0.0.1:{self.port}", token_file = "token"}}\n'
        self.config.write_text(http + text)

    @asynccontextmanager
    async def running(self, command="serve"):
        self.notices, self.log = [], []
        name = f"darc-caster-test-{os.getpid()}-{new_port()}"
        environment = os.environ | {
            "NOTIFY_SOCKET": f"@{name}",
            "WATCHDOG_USEC": "300000",
            "STATE_DIRECTORY": str(self.folder / "state"),
        }
        loop, pipe = asyncio.get_running_loop(), asyncio.subprocess.PIPE
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(f"\0{name}")
            loop.add_reader(manager, lambda: self.notices.append(manager.recv(999).decode()))
            arguments = *CASTER, command, self.config
            async with process(*arguments, env=environment, stderr=pipe) as self.child:
                self._reading = asyncio.create_task(self._read_log())
                try:
                    await until(lambda: "READY=1" in self.notices or self._reading.done())
                    assert "READY=1" in self.notices, self.log
                    yield self
                finally:
                    loop.remove_reader(manager)
                    await self.end(signal.SIGKILL)

    async def end(self, number):
        with suppress(ProcessLookupError):
            self.child.send_signal(number)
        await self._reading
        return await self.child.wait()

    async def reload(self):
        ready = self.notices.count("READY=1")
        self.child.send_signal(signal.SIGHUP)
        await until(lambda: self.notices.count("READY=1") > ready)

    async def call(self, method, path, **options):
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}"
        async with aiohttp.request(method, url, headers=TOKEN, **options) as reply:
            return await reply.json() if method == "GET" else reply.status

    async def names(self):
        return [each["name"] for each in (await self.call("GET", "status"))["stations"]]

    async def _read_log(self):
        while line := await self.child.stderr.readline():
            self.log.append(line.decode())


@pytest.fixture
def daemon(tmp_path):
    return Daemon(tmp_path)


def simulated(*names):
    return "".join(f'[[stations]]\nname = "{name}"\nsource = "sim://"\n' for name in names)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_it_tells_systemd_logs_json_without_secrets_and_stops_cleanly(daemon, number):
    daemon.write(f"""
        mqtt.url = "mqtt://me:{SECRET}@127.0.0.1:{new_port()}"
        darc.outputs = ["ntrip://:{SECRET}@127.0.0.1:{new_port()}/UP"]
        stations = [{{name = "A", source = "ntrip://me:{SECRET}@127.0.0.1:{new_port()}/M"}}]
    """)
    async with daemon.running():
        await until(lambda: daemon.notices.count("WATCHDOG=1") > 1)
        await until(lambda: sum('"warning"' in line for line in daemon.log) >= 3)
        shown = [await daemon.call("GET", path) for path in ("status", "config", "stations/A")]
        assert await daemon.end(number) == 0
        await until(lambda: "STOPPING=1" in daemon.notices)
    events = [json.loads(line) for line in daemon.log]
    assert events[-1]["event"] == "stopped" and "error" not in {each["level"] for each in events}
    assert SECRET not in json.dumps([events, shown])


async def test_sighup_reloads_and_a_bad_config_leaves_the_old_one_running(daemon):
    daemon.write(simulated("A"))
    async with daemon.running(), serving() as (taken, _):
        daemon.write(simulated("A", "B"))
        await daemon.reload()
        assert await daemon.names() == ["A", "B"]
        assert any(notice.startswith("RELOADING=1\nMONOTONIC_USEC=") for notice in daemon.notices)

        for text, cause in [
            (simulated("C") + "metod = 1", "metod"),
            (f'http.listen = "127.0.0.1:{taken}"', "in use"),
            (
                f'http.listen = "127.0.0.1:{new_port()}"\nntrip.listen = "127.0.0.1:{taken}"',
                "in use",
            ),
        ]:
            daemon.config.write_text(text)
            await daemon.reload()
            assert await daemon.names() == ["A", "B"]
            assert cause in (await daemon.call("GET", "status"))["warnings"][0]

        daemon.port = new_port()
        daemon.write(simulated("B"))
        await daemon.reload()
        assert await daemon.names() == ["B"]
        assert (await daemon.call("GET", "status"))["warnings"] == []


async def test_every_change_that_was_confirmed_survives_kill_9(daemon):
    confirmed = []

    async def add_stations():
        with suppress(aiohttp.ClientError):
            for name in map("S{}".format, range(200)):
                body = {"source": f"push://{name}"}
                assert await daemon.call("PUT", f"stations/{name}", json=body) == 201
                confirmed.append(name)

    daemon.write(f'ntrip.listen = "127.0.0.1:{new_port()}"\n' + simulated("GONE"))
    async with daemon.running():
        assert await daemon.call("DELETE", "stations/GONE") == 204
        adding = asyncio.create_task(add_stations())
        await until(lambda: len(confirmed) >= 10 or adding.done())
        await daemon.end(signal.SIGKILL)
        await adding
    async with daemon.running():
        assert await daemon.names() in (confirmed, [*confirmed, f"S{len(confirmed)}"])
    assert (daemon.folder / "state" / "site.state.json").exists()


async def test_a_port_in_use_is_a_failure_in_one_line(daemon):
    async with serving(port=daemon.port):
        daemon.write()
        result = await asyncio.to_thread(run_caster, "serve", daemon.config)
    assert result.returncode == 1
    assert result.stderr.decode().endswith(f"127.0.0.1:{daemon.port}: address already in use\n")
    assert b"Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("command", "example", "names"),
    [
        ("serve", "head-end", ["ROOF", "HILL", "PIER"]),
        ("serve", "radio-head-end", ["BASE"]),
        ("mux", "mux", ["ROOF", "HILL"]),
    ],
)
async def test_the_examples_run(daemon, command, example, names):
    """On ports and a device of the test's own."""
    ports = {"8080": daemon.port, "8082": daemon.port, "7600": new_port()}
    text = (ROOT / "config" / f"{example}.toml").read_text().replace("/dev/", f"{daemon.folder}/")
    daemon.config.write_text(
        re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports.get(port[0]) or new_port()), text)
    )
    async with daemon.running(command):
        assert await daemon.names() == names
        if example == "head-end":
            async with Air().tuned_to(ports["7600"]) as air:
                await eventually(lambda: all(map(air.observations, names)))
        assert await daemon.end(signal.SIGTERM) == 0


@pytest.mark.parametrize("command", ["serve", "mux", "rover"])
async def test_signals_during_the_start_are_no_failure(tmp_path, command):
    config = tmp_path / "site.toml"
    os.mkfifo(config)
    async with process(*CASTER, command, config) as child:
        # Opening a pipe waits for its reader, which then waits for the text.
        with await asyncio.to_thread(config.open, "w"):
            child.send_signal(signal.SIGHUP)
            child.send_signal(signal.SIGTERM)
            assert await child.wait() == 0
