"""A head end's memory over a day, on an event loop that skips its waits."""

import asyncio
import gc
import logging
import sys
from collections.abc import Iterator

from benchmarks.support import resident_mib, table
from caster.config import HeadEndConfig
from caster.service.headend import HeadEnd
from caster.service.logs import configure_logging
from caster.sim import SimulatedBase
from tests.links.peers import START_MS, get
from tests.service.harness import new_port, outputs
from tests.service.virtual_time import in_virtual_time

_HOUR = 3600
_REPORTED_HOURS = (1, 6, 12, 18, 24)
_SATELLITES = 8
_INTERVAL = 5  # seconds; a day at 1 Hz would take minutes


def _epochs() -> Iterator[bytes]:
    """Made beforehand, so that the simulator's caches do not count as growth."""
    base = SimulatedBase("msm4", 1, satellites=_SATELLITES)
    return iter([base.epoch(START_MS + 1000 * at) for at in range(0, 24 * _HOUR, _INTERVAL)])


async def _discard(port: int, request: bytes = b"") -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(request)
    try:
        while await reader.read(65_536):
            pass
    finally:
        writer.close()


async def _hour(head_end: HeadEnd, air: int, caster: int, epochs: Iterator[bytes]) -> None:
    """The base, both clients and a second station come and go."""
    await head_end.put("GUEST", {"source": "push://GUEST"})
    clients = [asyncio.create_task(job) for job in (_discard(air), _discard(caster, get("A")))]
    reader, base = await asyncio.open_connection("127.0.0.1", caster)
    base.write(b"SOURCE secret /A\r\n\r\n")
    assert b"ICY 200" in await reader.readline()
    for second in range(0, _HOUR, _INTERVAL):
        base.write(next(epochs))
        if second % 60 == 0:
            head_end.status()
        await asyncio.sleep(_INTERVAL)
    base.close()
    for client in clients:
        client.cancel()
    await head_end.delete("GUEST")
    await asyncio.sleep(0.1)


@in_virtual_time
async def _day() -> list[list[object]]:
    air, caster, epochs, rows = new_port(), new_port(), _epochs(), []
    settings = {
        "radio": outputs(air) | {"rate": 9600},
        "ntrip": {"listen": f"127.0.0.1:{caster}"},
        "stations": [{"name": "A", "source": "push://A", "password": "secret"}],
    }
    async with HeadEnd(HeadEndConfig.parse(settings)) as head_end:
        for hour in range(1, 25):
            await _hour(head_end, air, caster, epochs)
            if hour in _REPORTED_HOURS:
                gc.collect()
                station = head_end.status().stations[0]
                sent = f"{station.epochs - station.epochs_dropped:,}"
                memory = f"{resident_mib():.1f}", f"{sys.getallocatedblocks():,}"
                rows.append([hour, sent, *memory, len(asyncio.all_tasks())])
    return rows


def run() -> str:
    configure_logging(logging.ERROR)
    return table(["Hours", "Epochs sent", "Resident MiB", "Python's allocations", "Tasks"], _day())
