"""Networks and keys from config to receiver: head end, mux and rover, and the released rover."""

import asyncio
import json
import re
import stat
import time

import pytest
from structlog.testing import capture_logs

from caster.air import format2
from caster.air.radio import RadioReceiver
from caster.config import HeadEndConfig, MuxConfig, RoverConfig
from caster.errors import UsageError
from caster.service.headend import HeadEnd
from caster.service.mux import Mux
from caster.service.rover import Rover
from caster.stream import MessageFramer
from tests.air.sites import KEY, OTHER_KEY, UTC, Site
from tests.frozen import release
from tests.links.peers import process
from tests.service.harness import Base, eventually, new_port, outputs, station
from tests.service.mosquitto import Mosquitto
from tests.service.rover.studio import EAST, directory, on_air
from tests.service.rover.studio import Base as StudioBase
from tests.service.virtual_time import in_virtual_time
from tests.support import CASTER, run_caster


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "old.key").write_text(KEY + "\n")
    (tmp_path / "new.key").write_text(OTHER_KEY)
    return tmp_path


@pytest.fixture
def clock(monkeypatch):
    """A wall clock that keeps virtual time, and that a test can set."""
    offset = [UTC]
    monkeypatch.setattr(time, "time", lambda: time.monotonic() + offset[0])
    return offset


class Chain:
    def __init__(self, folder, kind, base, method="iar2"):
        self.folder, self.kind, self.port = folder, kind, new_port()
        self._station = base.station("ROOF", method=method)

    def sending(self, **air):
        channel = outputs(self.port) | ({"rate": 9600} if self.kind == "radio" else {})
        settings = {"air_format": 2, "air": air, self.kind: channel, "stations": [self._station]}
        return HeadEndConfig.parse(settings, self.folder)

    def receiving(self, **air):
        settings = {"air": air, self.kind: {"input": f"tcpcli://127.0.0.1:{self.port}"}}
        settings["outputs"] = [{"station": "ROOF", "url": "file://out"}]
        return RoverConfig.parse(settings, self.folder)

    def head_end(self, **air):
        return HeadEnd(self.sending(**air), self.folder / "site.state.json")

    def epochs(self):
        path = self.folder / "out"
        messages = MessageFramer().feed(path.read_bytes()) if path.exists() else []
        return [message for message in messages if message.more is False]

    async def flows(self, within=8):
        before = len(self.epochs())
        await eventually(lambda: len(self.epochs()) > before + 2, within)


@pytest.mark.parametrize(("kind", "method"), [("darc", "iar2"), ("radio", "iar3")])
@in_virtual_time
async def test_a_key_is_rotated_by_reloads_without_a_gap_or_a_trace(folder, clock, kind, method):
    async with Base() as base:
        chain = Chain(folder, kind, base, method)
        with capture_logs() as logs:
            async with (
                chain.head_end(key_file="old.key") as head_end,
                Rover(chain.receiving(key_file="old.key")) as rover,
            ):
                await chain.flows(30)
                before = rover.status().channels[0].key_fingerprint
                await rover.reload(chain.receiving(key_file=["old.key", "new.key"]))
                await chain.flows()
                await head_end.reload(chain.sending(key_file="new.key"))
                await chain.flows()
                await rover.reload(chain.receiving(key_file=["new.key"]))
                await chain.flows()
                ours, theirs = (each.status().channels[0] for each in (rover, head_end))
                shown = [
                    [s.status().model_dump(), s.config.shown(), s.config] for s in (rover, head_end)
                ]
    assert before != ours.key_fingerprint == theirs.key_fingerprint
    assert ours.network == theirs.network == (folder / "site.network").read_text().strip()
    times = sorted({epoch.stamp.ms for epoch in chain.epochs()})
    assert times == list(range(times[0], times[-1] + 1, 1000))
    stored = [path.read_text() for path in folder.glob("site.*")]
    assert not re.search(f"{KEY}|{OTHER_KEY}", str([logs, shown, stored]))


@in_virtual_time
async def test_a_rover_follows_restarts_even_if_the_clock_was_lost(folder, clock):
    async with Base() as base:
        chain, networks = Chain(folder, "radio", base), set()
        async with Rover(chain.receiving(key_file="old.key")) as rover:
            async with chain.head_end() as head_end:
                await eventually(lambda: "not authentic" in (rover.why_not_ready() or ""))
                await head_end.reload(chain.sending(key_file="old.key"))
                await chain.flows()
                await head_end.reload(chain.sending(key_file="new.key"))
                await eventually(lambda: "wrong key" in (rover.why_not_ready() or ""), 20)
                networks.add(head_end.status().channels[0].network)
            for step in (0, -86_400):
                clock[0] += step
                async with chain.head_end(key_file="old.key") as head_end:
                    await chain.flows(20)
                    networks.add(rover.status().channels[0].network)
                    assert bool(step) == any("clock" in w for w in head_end.status().warnings)
    assert len(networks) == 1


async def test_a_mux_applies_its_own_key(folder):
    async with Mosquitto(folder) as broker, Base(satellites=2, interval=0.25) as base:
        chain, mqtt = Chain(folder, "darc", base), {"url": broker.url}
        settings = {"air_format": 2, "air": {"key_file": "old.key"}, "darc": outputs(chain.port)}
        settings |= {"mqtt": mqtt, "mux": {"stations": ["ROOF"]}}
        async with (
            Mux(MuxConfig.parse(settings, folder)) as mux,
            Rover(chain.receiving(key_file="old.key")),
            HeadEnd(HeadEndConfig.parse({"mqtt": mqtt, "stations": [base.station("ROOF")]})),
        ):
            await chain.flows(120)
            assert not any("room" in reason for reason in station(mux, "ROOF").reasons)
            assert mux.status().channels[0].key_fingerprint


async def test_a_head_end_that_was_killed_keeps_its_network_and_takes_a_new_salt(folder):
    port, beacons = new_port(), []
    (folder / "site.toml").write_text(
        f'air_format = 2\n[air]\nkey_file = "old.key"\n[radio]\nrate = 9600\n'
        f'outputs = ["tcpcli://127.0.0.1:{port}"]\n'
    )

    async def listen(reader, writer):
        (packet,) = RadioReceiver().feed(await reader.readuntil(b"\0"))
        beacons.append(format2.parse_beacon(packet.data)[0])
        await reader.read()
        writer.close()

    async with await asyncio.start_server(listen, "127.0.0.1", port):
        for count in (1, 2):
            async with process(*CASTER, "serve", folder / "site.toml") as child:
                await eventually(lambda count=count: len(beacons) == count)
                child.kill()
                await child.wait()
    assert beacons[0].network == beacons[1].network
    assert beacons[0].salt != beacons[1].salt


async def test_a_rover_reports_two_head_ends_in_format_1_and_gives_neither(monkeypatch, tmp_path):
    mine, other = StudioBase("MINE", 256), StudioBase("OTHER", 256, EAST, run=1)
    output = {"station": "MINE", "url": f"file://{tmp_path}/out"}
    async with on_air(monkeypatch, mine, outputs=[output]) as studio:
        await studio.play(3)
        for second in range(3, 15):
            await studio.send(directory([other]) * (second % 5 == 0) + other.packets(second))
            await studio.play(listed=second % 5 == 1)
        status = studio.rover.status()
    assert "MINE on 256, OTHER on 256" in status.warnings[0]
    assert "conflict" in status.reason
    given = MessageFramer().feed((tmp_path / "out").read_bytes())
    assert given
    assert given == mine.sent[: len(given)]


def test_keygen_writes_a_private_key_once(tmp_path):
    done, path = run_caster("keygen", "a.key", cwd=tmp_path), tmp_path / "a.key"
    key = path.read_text()
    assert (done.returncode, stat.S_IMODE(path.stat().st_mode)) == (0, 0o600)
    assert re.fullmatch("[0-9a-f]{32}\n", key)
    assert key.strip().encode() not in done.stdout + done.stderr
    again = run_caster("keygen", "a.key", cwd=tmp_path)
    assert (again.returncode, path.read_text()) == (2, key)


@pytest.mark.parametrize("text", ["", "\n", KEY[:-1], KEY + "0", KEY[:-1] + "g", f"{KEY}\n{KEY}"])
def test_a_bad_key_file_is_named_and_not_shown(folder, text):
    (folder / "old.key").write_text(text)
    settings = {"radio": {"input": "tcpcli://127.0.0.1:1"}}
    with pytest.raises(UsageError, match=r"old\.key: (is empty|a key is 32)") as raised:
        RoverConfig.parse(settings | {"air": {"key_file": ["new.key", "old.key"]}}, folder)
    assert KEY[:8] not in str(raised.value)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"air_format": 1, "air": {"network": "N"}}, "needs air_format = 2"),
        ({"air": {"key_file": ["old.key"]}}, "only a rover takes a list"),
        ({"air": {"key_file": KEY}}, "not the key itself"),
        ({"air": {"network": "a b"}}, "air.network"),
        ({"air": {"network": "N" * 30, "key_file": "old.key"}}, "at least 63"),
        ({"stations": [{"name": "A", "source": "sim://"}]}, "too small for A"),
        ({"air_format": 1}, "at least 64"),
    ],
)
def test_a_config_that_cannot_work_says_why(folder, settings, said):
    radio = outputs(1) | {"rate": 400, "max_packet": 50}
    with pytest.raises(UsageError, match=said) as raised:
        HeadEndConfig.parse({"air_format": 2, "radio": radio} | settings, folder)
    assert KEY not in str(raised.value)


RELEASED_ROVER = """
import asyncio, json, sys
from caster.config import RoverConfig
from caster.service.rover import Rover

async def hear(kind, data):
    config = RoverConfig.parse({kind: {"input": "tcpsvr://127.0.0.1:" + sys.argv[1]}})
    async with Rover(config) as rover:
        (channel,) = rover._channels
        channel._take_bytes(bytes.fromhex(data))
        return rover.status().model_dump()

statuses = [asyncio.run(hear(*case)) for case in json.load(sys.stdin)]
print(json.dumps(statuses))
"""


def test_the_released_rover_counts_format_2_and_asks_for_an_upgrade(tmp_path):
    sites = [
        (link, Site(key=key, link=link, rate=rate, satellites=2))
        for key in (None, KEY)
        for link, rate in (("darc", 0), ("radio", 9600), ("radio", 1100))
    ]
    cases = [(link, b"".join(map(b"".join, s.record(range(8)))).hex()) for link, s in sites]
    arguments = "-c", RELEASED_ROVER, new_port()
    output = release.python(release.unpack(tmp_path), *arguments, stdin=json.dumps(cases).encode())
    statuses = json.loads(output.splitlines()[-1])
    assert len(statuses) == len(sites)
    for status in statuses:
        assert status["stations"] == []
        assert "upgrade" in status["warnings"][0]
        assert status["channels"][0]["reception"]["blocks"] >= 10
