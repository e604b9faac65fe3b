"""The one line that `caster send` and `caster receive` keep up to date on a terminal."""

import logging
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from caster.service.base import Service
from caster.service.status import StationStatus, Status
from caster.service.supervision import every_second

Describe = Callable[[Status], list[str]]


def sending(status: Status) -> list[str]:
    station, channel = status.stations[0], status.channels[0]
    if not status.ready:
        return [status.reason or ""]
    every = f" every {station.fit.interval:g} s" if station.fit else ""
    limit = f" of {100 * channel.duty_cycle:g} %" if channel.duty_cycle else " %"
    return [
        f"{len(station.anchor_ages)} of {len(station.satellites)} satellites{every}",
        _age(station),
        f"air time {100 * (channel.air_time or 0):.1f}{limit}",
        f"loss {station.epochs_dropped} epochs",
        *station.reasons,
        *status.warnings,
    ]


def receiving(status: Status) -> list[str]:
    served = {output.serving for output in status.outputs}
    station = max(status.stations, key=lambda each: each.name in served, default=None)
    if station is None:
        return [status.reason or ""]
    loss = station.packets_lost / max(1, station.packets + station.packets_lost)
    links = [output.link for output in status.outputs]
    return [
        f"{station.name}: {len(station.satellites)} satellites",
        _age(station),
        f"{station.bit_rate_in:.0f} bit/s on the air",
        f"loss {100 * loss:.1f} %",
        *(station.reasons if status.ready else [status.reason or ""]),
        *(f"{link.url}: {link.error}" for link in links if link.error),
    ]


def _age(station: StationStatus) -> str:
    return "no data yet" if station.age is None else f"age {station.age:.1f} s"


@asynccontextmanager
async def live_line(service: Service[Any], describe: Describe) -> AsyncIterator[None]:
    """Log lines go above it. Without a terminal there is only the log."""
    if not sys.stderr.isatty():
        yield
        return

    text = Text()

    def describe_now(_: float) -> None:
        nonlocal text
        text = Text("".join(filter(str.isprintable, " | ".join(describe(service.status())))))

    # Its own thread draws it, so a terminal that is held up does not hold up the broadcast.
    live = Live(
        console=Console(stderr=True), get_renderable=lambda: text, transient=True,
        refresh_per_second=2,
    )  # fmt: skip
    async with AsyncExitStack() as stack:
        stack.enter_context(live)
        for handler in logging.getLogger().handlers:
            if isinstance(handler, logging.StreamHandler):
                stack.callback(handler.setStream, handler.setStream(sys.stderr))
        stack.push_async_callback(every_second(describe_now, task="live line").stop)
        yield
