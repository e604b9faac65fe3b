"""Listens to a head end's stations for a while, without broadcasting: for `caster analyze`."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

from caster.config import HeadEndConfig, StationConfig
from caster.links import Source
from caster.links.url import PushUrl
from caster.service.parts import NtripPart, Running, check_ports, listening
from caster.service.supervision import Alarm
from caster.stream import Epoch, EpochReader

MAX_SAMPLE_BYTES = 32 << 20  # of one station; what comes after that is left out


@dataclass(slots=True)
class Sample:
    station: StationConfig  # its `preparation` is not applied to the epochs
    epochs: list[Epoch] = field(default_factory=list)
    error: str | None = None  # why there are none


class _Sampler:
    def __init__(self, station: StationConfig, ntrip: NtripPart) -> None:
        self.sample = Sample(station)
        self._reader = reader = EpochReader()
        self._size = 0
        self.alarm = Alarm(lambda: reader.deadline, lambda now: self._keep(reader.poll(now)))
        self.source = Source(
            station.url,
            self._feed,
            lambda: self._keep(reader.flush()),
            label=station.name,
            listener=ntrip.listener,
        )

    def finish(self) -> Sample:
        if not self.sample.epochs:
            status = self.source.status
            self.sample.error = "what it sends is not RTCM" if status.bytes else status.error
            self.sample.error = self.sample.error or "no data came"
        return self.sample

    def _feed(self, data: bytes) -> bool:
        before = self._reader.framer.messages
        self._keep(self._reader.feed(data, time.monotonic()))
        self.alarm.update()
        return self._reader.framer.messages > before

    def _keep(self, epochs: list[Epoch]) -> None:
        for epoch in epochs:
            self._size += epoch.size
            if self._size <= MAX_SAMPLE_BYTES:
                self.sample.epochs.append(epoch)


async def sample_stations(
    config: HeadEndConfig, seconds: float, progress: Callable[[float], object] = lambda _: None
) -> list[Sample]:
    """`progress` is told the seconds gone by. Raises a `LinkError` if a port is in use."""
    sources = [station.source for station in config.stations]
    section = config.ntrip if any(isinstance(url, PushUrl) for url in sources) else None
    await check_ports(listening(section, sources), [])
    async with AsyncExitStack() as stack:
        ntrip = NtripPart()
        stack.push_async_callback(ntrip.stop)
        await ntrip.configure(section)
        samplers = [_Sampler(station, ntrip) for station in config.stations]
        for sampler in samplers:
            stack.callback(sampler.alarm.stop)
            running = await Running.start(sampler.source, sampler.sample.station.name)
            stack.push_async_callback(running.stop)
        began = time.monotonic()
        while (gone := time.monotonic() - began) < seconds:
            progress(gone)
            await asyncio.sleep(min(0.25, seconds - gone))
    return [sampler.finish() for sampler in samplers]
