"""`caster send` and `caster receive`, as processes."""

import os
import pty
import re
import subprocess
import tomllib
from contextlib import contextmanager

import pytest

from caster.sim.ledger import RoundedLedger
from tests.links.peers import process, until
from tests.service.harness import NEAREST_ID, Base, new_port
from tests.support import CASTER, run_caster

SEND = "send", "sim://", "tcpsvr://:7600"


@pytest.fixture(autouse=True)
def state_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@contextmanager
def terminal():
    """Gives the descriptor for a program, and a function that gives all that it has shown."""
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    shown = bytearray()

    def read():
        while True:
            try:
                shown.extend(os.read(ours, 4096))
            except BlockingIOError:
                return shown.decode(errors="replace")

    try:
        yield theirs, read
    finally:
        os.close(ours)
        os.close(theirs)


async def test_a_base_comes_through_and_both_ends_show_a_live_line(tmp_path):
    radio, out, key = f"127.0.0.1:{new_port()}", tmp_path / "out.rtcm3", tmp_path / "key"
    assert run_caster("keygen", key).returncode == 0
    options = {"env": os.environ | {"TERM": "xterm", "COLUMNS": "200"}}
    with terminal() as (near, sending), terminal() as (far, receiving):
        async with Base(interval=0.2, satellites=14) as base:
            send = "send", base.url, f"tcpsvr://{radio}", "--rate", "19200", "--key", key
            receive = "receive", f"tcp://{radio}", f"file://{out}", "--key", key
            async with (
                process(*CASTER, *send, stderr=near, **options),
                process(*CASTER, *receive, stderr=far, **options),
            ):
                line = r"14 of 14 satellites every 1 s \| age .* air time [1-9].* loss"
                await until(lambda: receiving() and re.search(line, sending()))
                line = r"BASE: 14 satellites \| age 0.* on the air \| loss 0"
                await until(lambda: sending() and re.search(line, receiving()))
                await until(lambda: sending() and receiving() and out.stat().st_size > 2000)
        assert re.search(r"sending .* satellites every 1 s", sending())
    ledger = RoundedLedger()
    ledger.went_in(message.with_station(NEAREST_ID) for message in base.sent)
    ledger.came_out(out.read_bytes())
    assert ledger.delivered and not ledger.wrong


def test_the_printed_configs_are_valid_and_keep_the_network(tmp_path):
    send = *SEND, "--lora", "SF7/125", "--duty-cycle", "10"
    receive = "receive", 'serial:///dev/a"b', "udp://127.0.0.1:2233", "tcpsvr://:2101"
    configs = []
    for command in (send, send, receive):
        (path := tmp_path / "printed.toml").write_bytes(
            run_caster(*command, "--print-config").stdout
        )
        assert run_caster("check", path).returncode == 0
        configs.append(tomllib.loads(path.read_text()))
    assert configs[0]["air"]["network"] == configs[1]["air"]["network"]
    assert (configs[0]["radio"]["duty_cycle"], configs[0]["stations"][0]["bands"]) == (10, "l1l2c")
    assert [output["station"] for output in configs[2]["outputs"]] == ["NEAREST"] * 2


def test_a_link_that_is_too_narrow_gets_a_warning():
    command = [*CASTER, "send", "sim://", f"tcpsvr://:{new_port()}", "--lora", "SF7/125"]
    with subprocess.Popen([*command, "--duty-cycle", "1"], stderr=subprocess.PIPE) as child:
        assert any(b"too narrow for a useful fix" in line for line in child.stderr)
        child.terminate()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (SEND, "either --rate or --lora"),
        ((*SEND, "--lora", "SF7"), "--lora: must be like SF7/125"),
        ((*SEND, "--rate", "1200", "--duty-cycle", "0"), "--duty-cycle: must be at least 0.1"),
        ((*SEND, "--lora", "SF12/125", "--duty-cycle", "0.1"), "use a faster setting"),
        ((*SEND, "--rate", "1200", "--key", "absent.key"), "absent.key"),
        (("send", "exec:cat", "tcp://:1", "--rate", "1200"), "only in a config file"),
        (("receive", "COM3", "tcp://:1"), "RADIO: "),
    ],
)
def test_a_wrong_call_names_what_was_typed(arguments, words):
    done = run_caster(*arguments)
    assert done.returncode == 2 and words in done.stderr.decode()
