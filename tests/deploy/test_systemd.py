import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, program

FOLDER = ROOT / "deploy" / "systemd"
UNITS = [FOLDER / f"caster-{command}.service" for command in ("serve", "mux", "rover")]


def settings(unit):
    return dict(re.findall(r"^(\w+)=(.*)$", unit.read_text(), re.MULTILINE))


def analyze(*arguments):
    command = [program("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_finds_no_fault_and_little_exposure(unit):
    verified = analyze("verify", unit)
    # An unknown key is only a warning, and the host's other units may have their own.
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    rated = analyze("security", "--offline=true", "--threshold=25", unit)
    assert rated.returncode == 0, rated.stdout


def test_the_units_differ_only_in_their_service():
    own = ("Description", "ExecStart", "StateDirectory", "Wants", "After")
    first, *others = ({k: v for k, v in settings(u).items() if k not in own} for u in UNITS)
    assert all(other == first for other in others)
    assert f"\nu {first['User']} " in (FOLDER / "darc-caster.sysusers.conf").read_text()


def test_only_the_rover_starts_without_waiting_for_a_network():
    for key in ("Wants", "After"):
        assert ["network-online" in settings(unit)[key] for unit in UNITS] == [True, True, False]


def test_the_start_command_is_the_process_that_notifies(tmp_path):
    config = tmp_path / "headend.toml"
    config.write_text('[darc]\n[[stations]]\nname = "A"\nsource = "sim://"\n')
    start = settings(UNITS[0])["ExecStart"].replace("/etc/darc-caster", str(tmp_path))
    (state := tmp_path / "state").mkdir()
    environment = {
        **os.environ,
        "PATH": str(Path(sys.executable).parent),
        "STATE_DIRECTORY": str(state),
        "NOTIFY_SOCKET": f"@darc-caster-test-{os.getpid()}",
        "WATCHDOG_USEC": "200000",
    }
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + environment["NOTIFY_SOCKET"][1:])
        systemd.settimeout(120)
        with subprocess.Popen(shlex.split(start), env=environment) as process:
            try:
                heard = set()
                while not heard >= {b"READY=1", b"WATCHDOG=1"}:
                    heard.update(systemd.recv(4096).split())
            finally:
                process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert {file.name for file in state.iterdir()} == {
        "headend.state.json",
        "headend.events.sqlite",
    }
