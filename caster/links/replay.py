"""Sources that we pace ourselves: recordings and the simulated base."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import structlog

from caster.capture.opening import file_chunks
from caster.capture.rtcm import rtcm_chunks
from caster.errors import DataError
from caster.gnss.time import from_utc_ms, to_gps_ms
from caster.links.disk import DiskThread
from caster.links.url import FileUrl, SimUrl
from caster.sim import SimulatedBase
from caster.sim.fkp import NetworkStation
from caster.stream import MessageWriter, read_epochs

MAX_CATCH_UP = 2.0  # seconds of a stall that are made up for by going faster
_READ_SIZE = 16_384
_RAW_SLICE = 0.05  # seconds

_log = structlog.get_logger()

Timed = Iterator[tuple[float, bytes]]


def _epochs(path: Path, writer: MessageWriter) -> Timed:
    def damaged(error: object) -> None:
        _log.warning("skipping a damaged part", file=str(path), error=str(error))

    with closing(file_chunks(path, _READ_SIZE)) as chunks:
        for epoch in read_epochs(rtcm_chunks(chunks, on_damage=damaged)):
            yield epoch.time, writer.write(epoch.messages)


def _slices(path: Path, byte_rate: float) -> Timed:
    position = 0
    with closing(file_chunks(path, max(1, round(byte_rate * _RAW_SLICE)))) as chunks:
        for data in chunks:
            yield position / byte_rate, data
            position += len(data)
    if not position:
        raise DataError("the file is empty")


def _rounds(url: FileUrl, byte_rate: float | None) -> Generator[tuple[float, bytes], None, None]:
    writer = MessageWriter()
    start = 0.0
    while True:
        latest, step = 0.0, _RAW_SLICE if byte_rate else 1.0
        for seconds, data in (
            _slices(url.path, byte_rate) if byte_rate else _epochs(url.path, writer)
        ):
            if seconds > latest:
                latest, step = seconds, seconds - latest
            yield (start + seconds) / url.speed, data
        if not url.loop:
            return
        start += latest + step


async def replay(url: FileUrl, byte_rate: float | None) -> AsyncGenerator[bytes, None]:
    """A capture at the pace of its epochs, or any other file at `byte_rate`."""
    disk, rounds = DiskThread(), _rounds(url, byte_rate)
    origin: float | None = None
    try:
        while piece := await disk.call(lambda: next(rounds, None)):
            due, data = piece
            now = time.monotonic()
            origin = now if origin is None else max(origin, now - due - MAX_CATCH_UP)
            await asyncio.sleep(origin + due - now)
            yield data
    finally:
        disk.finish(rounds.close)


def gps_ms_now() -> int:
    """The wall clock as a full GPS time. It may step, so it is good for a date, not for a pace."""
    return from_utc_ms(to_gps_ms(datetime.now(UTC).replace(tzinfo=None)))


async def simulate(url: SimUrl) -> AsyncGenerator[bytes, None]:
    """An epoch a second. The wall clock sets the start; a later step of it changes nothing."""
    kind = NetworkStation if url.fkp else SimulatedBase
    base = kind(url.format, url.seed, satellites=url.satellites)
    origin = time.monotonic() - gps_ms_now() / 1000
    second = 0
    while True:
        second = max(second + 1, int(time.monotonic() - origin))
        await asyncio.sleep(origin + second - time.monotonic())
        yield base.epoch(1000 * second)
