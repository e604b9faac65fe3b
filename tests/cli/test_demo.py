import asyncio
import json
import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from urllib.request import ProxyHandler, build_opener

import pytest

from caster.cli import demo_run
from caster.cli.demo_chain import Station
from caster.errors import CasterError
from caster.sim import SimulatedBase
from tests.installing import install, new_environment
from tests.support import CASTER, ROOT, run_caster


def test_it_runs_from_a_wheel_without_the_extras_and_leaves_nothing_behind(tmp_path):
    environment = new_environment(tmp_path / "environment")
    install(environment, ROOT)
    (home := tmp_path / "home").mkdir()

    def run(*command):
        variables = {"PATH": f"{environment}/bin", "HOME": home}
        return subprocess.run(command, cwd=home, env=variables, capture_output=True, text=True)

    assert "No module named 'numpy'" in run("python", "-c", "import numpy").stderr
    assert str(environment) in run("python", "-c", "import caster; print(caster)").stdout
    demo = run("caster", "demo", "--duration", "0.5")
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "simulated" in demo.stdout and "\x1b" not in demo.stdout
    assert re.search(r"OK: all [1-9]\d+ observations", demo.stdout)
    assert not list(home.iterdir())


def test_it_serves_where_it_says_when_its_ports_are_taken_and_ends_well_on_ctrl_c():
    with ExitStack() as stack:
        for port in (8080, 8081, 2101):
            with suppress(OSError):  # taken already
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
        command = [*CASTER, "demo", "--duration", "0"]
        demo = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(demo.kill)
        lines = iter(demo.stdout.readline, "")
        introduction = "".join(iter(lambda: next(lines), "Running until Ctrl-C.\n"))
        pages = re.findall(r"http://\S+", introduction)
        fetch = build_opener(ProxyHandler({})).open
        kinds = [json.load(fetch(f"{page}api/v1/status"))["service"] for page in pages]
        assert kinds == ["head-end", "rover"]

        assert re.search(r"5 s: \d+ observations in, \d+ out, 0 wrong", next(lines) + next(lines))
        port, mount = re.search(r"ntrip://127.0.0.1:(\d+)(\S+)", introduction).groups()
        with socket.create_connection(("127.0.0.1", int(port))) as client:
            client.sendall(f"GET {mount} HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n".encode())
            reply = client.makefile("rb").read(200)
        assert reply.startswith(b"ICY 200 OK") and b"\xd3" in reply
        demo.send_signal(signal.SIGINT)
        assert "OK: all" in demo.stdout.read()
        assert demo.wait() == 0


def test_a_terminal_gets_a_live_table():
    ours, theirs = pty.openpty()
    command, variables = [*CASTER, "demo", "--duration", "2"], {**os.environ, "TERM": "xterm"}
    with (
        subprocess.Popen(command, stdout=theirs, env=variables) as demo,
        os.fdopen(ours, "rb", 0) as tty,
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how a terminal ends
            while data := tty.read(4096):
                shown += data
    assert demo.returncode == 0
    assert b"1 s; channel load" in shown and b"2 s; channel load" in shown


def test_values_that_no_base_sent_fail_the_run(monkeypatch):
    def send_another_base(station, gps_ms):
        send(station, gps_ms)
        if station.name == "SIM01":
            station.source.send(station.base.epoch(gps_ms + 500))

    send = Station.send
    monkeypatch.setattr(Station, "send", send_another_base)
    with pytest.raises(CasterError, match=r"mismatch.* of SIM01$"):
        demo_run.verdict(asyncio.run(demo_run._run(4)))


def test_a_station_that_never_comes_out_fails_the_run():
    with pytest.raises(CasterError, match="nothing came out of the rover for A"):
        demo_run.verdict([Station("A", SimulatedBase())])


@pytest.mark.parametrize("duration", ["-1", "nan", "soon"])
def test_a_wrong_duration_is_a_wrong_call(duration):
    refused = run_caster("demo", f"--duration={duration}")
    assert refused.returncode == 2 and b"--duration" in refused.stderr
