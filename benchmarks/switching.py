"""RTKLIB's `rtkrcv` behind `NEAREST`, while that goes to and fro between two simulated bases."""

import asyncio
import math
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.support import table
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.links.replay import gps_ms_now
from caster.ntrip.gga import build_gga
from caster.sim import SimulatedBase
from caster.stream import MessageWriter
from tests.antennas import HERE, THERE, Antenna, positions_in
from tests.service.chain import broadcast, second
from tests.service.virtual_time import in_virtual_time

ROVER = Geodetic(50.01, 8.1, 120)
START, STAY, SWITCHES = 40, 40, 8  # seconds, seconds, times
WRONG = 0.1  # m

_OPTIONS = """\
inpstr1-type=tcpcli
inpstr1-path=127.0.0.1:{}
inpstr1-format=rtcm3
inpstr2-type=tcpcli
inpstr2-path=127.0.0.1:{}
inpstr2-format=rtcm3
outstr1-type=tcpcli
outstr1-path=127.0.0.1:{}
outstr1-format=xyz
out-outsingle=on
pos1-posmode=kinematic
pos1-frequency=l1+2
pos1-navsys=9
pos1-ionoopt=brdc
pos1-tropopt=saas
pos2-armode={}
ant2-postype=rtcm
"""


async def _nearest(start_ms: int, interval: int) -> tuple[list[bytes], int]:
    """What a client gets in each second, and how often its base changed."""
    antennas = Antenna(HERE, 1, satellites=None), Antenna(THERE, 2, satellites=None)
    async with broadcast() as chain:
        stations = []
        for name, antenna in zip("AB", antennas, strict=True):
            antenna.start_ms = start_ms
            stations.append((await chain.site(antenna)).station(name, interval=interval))
        await chain.transmitter(*stations)
        await asyncio.sleep(START + 0.8 - time.monotonic() % 1 - second())
        client, seconds = await chain.client("NEAREST"), []
        for elapsed in range(STAY * (SWITCHES + 1)):
            place = (HERE, THERE)[elapsed // STAY % 2]
            client.writer.write(f"{build_gga(place, 0)}\r\n".encode())
            known = len(client.data)
            await asyncio.sleep(1)
            seconds.append(client.data[known:])
        ids = [message.station for message in positions_in(client.messages)]
    return seconds, sum(map(int.__ne__, ids, ids[1:]))


def _solve(start_ms: int, base: list[bytes], mode: str) -> Iterator[tuple[bool, float]]:
    """For each second whether it is fixed, and the error in metres."""
    rover, writer = SimulatedBase("msm4", 3, position=ROVER), MessageWriter()
    early = [m for at in range(START + 1) for m in rover.messages(start_ms + 1000 * at)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        ports = [server.getsockname()[1] for server in servers]
        (folder / "conf").write_text(_OPTIONS.format(*ports, mode))
        for console in os.openpty():  # it needs a terminal
            stack.callback(os.close, console)
        command = ["rtkrcv", "-s", "-o", "conf", "-d", os.ttyname(console)]
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=folder)).kill)
        for server in servers:
            server.settimeout(30)
        to_rover, to_base, solutions = (stack.enter_context(s.accept()[0]) for s in servers)
        solutions.settimeout(30)
        text = stack.enter_context(solutions.makefile())
        lines = (line for line in text if not line.startswith("%"))
        to_rover.sendall(writer.write([m for m in early if m.more is None]))
        for at, data in enumerate(base, START + 1):
            to_base.sendall(data)
            time.sleep(0.02)
            to_rover.sendall(rover.epoch(start_ms + 1000 * at))
            _, _, x, y, z, quality, *_ = next(lines).split()
            yield quality == "1", math.dist(map(float, (x, y, z)), to_ecef(ROVER))


def run() -> str:
    # RTKLIB dates RTCM by the wall clock, so the sky is that of the moment.
    start_ms, rows = gps_ms_now() // 60_000 * 60_000, []
    for interval in (1, 4):
        base, switches = in_virtual_time(_nearest)(start_ms, interval)
        for mode in ("continuous", "fix-and-hold"):
            fixes = [error for fixed, error in _solve(start_ms, base, mode) if fixed]
            wrong = sum(error > WRONG for error in fixes)
            worst = f"{100 * max(fixes):.1f} cm"
            rows.append(
                [f"{interval} s", mode, switches, f"{len(fixes)} of {len(base)}", wrong, worst]
            )
    header = ["Epochs every", "Ambiguities", "Switches", "Fixed", "Over 10 cm off", "Worst fix"]
    return table(header, rows)
