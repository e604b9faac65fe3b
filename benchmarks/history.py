"""The size of a month's history of 255 stations, how fast it answers, and what watching costs."""

import asyncio
import json
import logging
import random
import string
import tempfile
import time
from pathlib import Path
from statistics import median

import aiohttp

from benchmarks.support import cpu_seconds, table
from caster.config import HeadEndConfig
from caster.config.headend import MAX_STATIONS
from caster.gnss.time import WEEK_MS
from caster.links import Address
from caster.service.headend import HeadEnd
from caster.service.journal.journal import period_for
from caster.service.journal.records import MINUTE, Event, Figures, Sheet, add_to, pack
from caster.service.journal.store import DAY, MAX_EVENTS, QUARTER, Store
from caster.service.logs import configure_logging
from caster.sim import SimulatedBase
from caster.web import serve_http
from tests.support import free_port

DAYS = 31
REASON = "degraded: epochs dropped on the darc channel: not all of them fit; it needs 37% of it"


def _minute(names: list[str], rng: random.Random) -> Sheet:
    """Every station is troubled, and every figure random, which is worse than any real minute."""
    limits = (60, 30, 30, 2400, 60, 120_000, 30_000, 20, 240, 30)
    return {name: Figures(60, *(rng.randrange(top) for top in limits[1:])) for name in names}


def _fill(path: Path, names: list[str], end: int) -> None:
    """Rows are packed one by one, so the hours can repeat without making the file smaller."""
    rng, store = random.Random(1), Store(path)
    hour = [_minute(names, rng) for _ in range(60)]
    quarters: list[Sheet] = [{} for _ in range(4)]
    for index, sheet in enumerate(hour):
        add_to(quarters[index // 15], sheet.items())
    minutes, sums, first = [*map(pack, hour)], [*map(pack, quarters)], end - DAYS * DAY
    with store._open():
        for index, start in enumerate(range(first, end, MINUTE)):
            store._insert_figures(MINUTE, start, minutes[index % 60])
            if start % QUARTER == 0:
                store._insert_figures(QUARTER, start, sums[index // 15 % 4])
    times = sorted(rng.uniform(first, end) for _ in range(MAX_EVENTS))
    events = [Event(at, rng.choice(names), "station", "warning", REASON) for at in times]
    for index in range(0, MAX_EVENTS, 1000):
        store.write(events[index : index + 1000], [])
    assert store.error is None
    store.close()


def _written_in_an_hour(path: Path, names: list[str]) -> int:
    """Bytes handed to the system, by Linux's count."""

    def written() -> int:
        return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])

    rng, store = random.Random(1), Store(path)
    store.begin()
    before = written()
    for minute in range(60):
        store.write([], [(minute * MINUTE, _minute(names, rng))])
    store.close()
    return written() - before


async def _ask(path: Path, names: list[str], end: int) -> list[list[str]]:
    day = f"since={end - DAY}&until={end}"
    queries = {
        "One station's day, by minutes": (f"history?{day}&station={names[100]}", 1440),
        "All stations' day, by 15 minutes": (f"history?{day}&step=900", 96 * len(names)),
        "One station's events of the month": (f"events?station={names[100]}&limit=500", 500),
    }
    service, rows = HeadEnd(HeadEndConfig.parse({"events": {"keep_days": DAYS}})), []
    async with (
        service,
        service.journal.running(path),
        serve_http(service, Address("127.0.0.1", 0)) as address,
    ):
        for title, (query, count) in queries.items():
            seconds = []
            for _ in range(5):
                start = time.process_time()
                async with aiohttp.request("GET", f"http://{address}/api/v1/{query}") as response:
                    body = await response.read()
                seconds.append(time.process_time() - start)
            assert len(json.loads(body)[query.partition("?")[0]]) == count
            rows.append([f"{title}, over HTTP", f"{median(seconds):.2f} s of CPU", "1 s"])
    return rows


async def _watching(names: list[str]) -> float:
    """The CPU seconds of one look at the status."""
    stations = [{"name": name, "source": f"push://{name}"} for name in names]
    config = HeadEndConfig.parse({"ntrip": {"listen": free_port()}, "stations": stations})
    epoch = SimulatedBase("msm4", satellites=30).epoch(2400 * WEEK_MS)
    async with HeadEnd(config) as service, service.journal.running(None):
        for station in service.stations.values():
            station.feed(epoch)
        while not all(each.epochs for each in service.status().stations):  # noqa: ASYNC110
            await asyncio.sleep(3)
        return cpu_seconds(service.journal._look, repeat=5)[0]


def run() -> str:
    configure_logging(logging.ERROR)
    rng, end = random.Random(1), int(time.time()) // 3600 * 3600
    names = ["".join(rng.choices(string.ascii_uppercase, k=9)) for _ in range(MAX_STATIONS)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "month.sqlite"
        _fill(path, names, end)
        size = path.stat().st_size
        answers = asyncio.run(_ask(path, names, end))
        written = 24 * _written_in_an_hour(Path(folder) / "rover.sqlite", names[:10])
    look = asyncio.run(_watching(names))
    rows = [
        [f"The file, with {DAYS} days and {MAX_EVENTS:,} events", f"{size / 1e6:.0f} MB", "400 MB"],
        *answers,
        [
            f"Looking at the status, every {period_for(MAX_STATIONS)} s",
            f"{1000 * look:.0f} ms of CPU",
            "",
        ],
        ["Written in a day, with 10 stations and no events", f"{written / 1e6:.0f} MB", ""],
    ]
    header = [f"{MAX_STATIONS} stations, with random figures", "Measured", "Target"]
    return table(header, rows)
