"""The commands on Windows' Python, under Wine. Bases, radios and receivers are on this side."""

import asyncio
import json
from contextlib import asynccontextmanager

from caster.sim.ledger import RoundedLedger
from caster.stream import MessageFramer
from tests import wine
from tests.links.peers import calling, epochs, get, until, wire
from tests.links.test_datagrams import udp
from tests.links.test_mavlink import injected, parsed
from tests.service.harness import NEAREST_ID, Base, eventually, new_port
from tests.service.mosquitto import Mosquitto
from tests.service.rover.test_radio import observations
from tests.support import run_caster

PATIENCE = 400  # seconds; on a busy machine, Wine takes long to start


def config(folder, name, text):
    (path := folder / f"{name}.toml").write_text(text)
    return wine.windows_path(path)


@asynccontextmanager
async def joined(near, far):
    async def carry():
        while True:
            data, near.data = near.read(), b""
            far.write(data)
            await asyncio.sleep(0.02)

    task = asyncio.create_task(carry())
    try:
        yield
    finally:
        task.cancel()


def seen(data):
    return observations(MessageFramer().feed(data))


async def test_a_base_reaches_receivers_over_com_ports_and_ctrl_c_stops_both_ends(tmp_path):
    log = tmp_path / "log.rtcm3"
    with (
        wine.com_port() as near,
        wine.com_port() as far,
        wine.com_port() as receiver,
        udp() as tablet,
        udp() as vehicle,
    ):
        outputs = [
            f"serial://{receiver.name}",
            f"udp://:{tablet.port}",
            f"mavlink+udp://:{vehicle.port}",
            f"file://{wine.windows_path(log)}",
        ]

        def received():
            flown = injected(parsed(vehicle.read()))
            logged = log.read_bytes() if log.exists() else b""
            return [receiver.read(), b"".join(tablet.read()), flown, logged]

        state = {"STATE_DIRECTORY": wine.windows_path(tmp_path / "state")}
        async with Base(interval=0.25) as base, joined(near, far):
            sender = "send", base.url, f"serial://{near.name}", "--rate", "9600"
            rover = "receive", f"serial://{far.name.lower()}?baud=57600", *outputs
            async with wine.service(*rover) as one, wine.service(*sender, **state) as other:
                await eventually(
                    lambda: (
                        {one.returncode, other.returncode} != {None}
                        or all(len({time for time, _ in seen(data)}) >= 10 for data in received())
                    ),
                    PATIENCE,
                )
        for data in received():
            framer = MessageFramer()
            ledger = RoundedLedger()
            ledger.went_in(message.with_station(NEAREST_ID) for message in base.sent)
            ledger.came_out(data)
            assert framer.feed(data) and ledger.delivered
            assert not (ledger.wrong or framer.bad_frames)
    assert list((tmp_path / "state").glob("*.json"))


async def test_a_head_end_runs_a_program_publishes_and_answers(tmp_path):
    http, ntrip = new_port(), new_port()
    (data := tmp_path / "base.rtcm3").write_bytes(b"".join(map(wire, epochs(3))))
    (script := tmp_path / "base.py").write_text(
        "import sys, time\n"
        "sys.stdout.buffer.write(open(sys.argv[1], 'rb').read()); sys.stdout.flush(); time.sleep(1)"
    )
    command = " ".join(map(wine.windows_path, (wine.HOME / "python/python.exe", script, data)))
    async with Mosquitto(tmp_path) as broker:
        text = f"""
            http = {{ listen = ':{http}' }}
            ntrip = {{ listen = ':{ntrip}' }}
            mqtt = {{ url = '{broker.url}' }}
            archive = {{ directory = 'archive' }}
            stations = [
                {{ name = 'PROGRAM', source = 'exec:{command}' }},
                {{ name = 'GONE', source = 'tcp://:{new_port()}' }},
            ]
        """
        async with wine.service("serve", config(tmp_path, "base", text)) as child:
            async with asyncio.timeout(PATIENCE):
                while child.returncode is None and not is_up(status := await status_of(http)):  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
            async with calling(ntrip, get("PROGRAM")) as client:
                await until(lambda: observations(client.messages))
    assert "refused" in json.dumps(status["stations"][1])
    assert list((tmp_path / "archive").rglob("*.gz"))


async def status_of(port):
    try:
        async with calling(port, get("api/v1/status")) as client:
            await until(lambda: client.closed)
    except ConnectionRefusedError:
        return None
    return json.loads(client.data.partition(b"\r\n\r\n")[2])


def is_up(status):
    working = status and status["mqtt"]["bytes"] and status["stations"][0]["frames_in"]
    return working and status["stations"][1]["source"]["error"]


async def test_file_commands_give_the_same_bytes_as_on_linux(tmp_path):
    data = b"".join(map(wire, epochs(10)))
    packets = tmp_path / "Grüße 東京.jsonl"
    packets.write_text("an older file")
    await wine.run_caster("encode", "-", wine.windows_path(packets), stdin=data)
    assert (
        run_caster("decode", packets, "-").stdout
        == await wine.run_caster("decode", wine.windows_path(packets), "-")
        == data
    )
