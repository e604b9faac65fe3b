"""Runs a service as a daemon: logs, signals, reloads and systemd.

A command puts a service and its HTTP front together:

    run(lambda: load(path, RoverConfig), Rover, serve_http, events_path(path))
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext
from pathlib import Path
from typing import Any, Generic

import structlog

from caster import host
from caster.errors import CasterError
from caster.links.url import Address
from caster.service import systemd
from caster.service.base import VERSION, Config, Service
from caster.service.garbage import pace_collector
from caster.service.logs import configure_logging, flush_logs, recording
from caster.service.supervision import Supervised

# Listens on the address for as long as it is entered.
Front = Callable[[Service[Any], Address], AbstractAsyncContextManager[object]]
# Runs beside the service for as long as it is entered.
Beside = Callable[[Service[Any]], AbstractAsyncContextManager[object]]

_log = structlog.get_logger()


def run(
    load: Callable[[], Config],
    build: Callable[[Config], Service[Config]],
    front: Front,
    events: Path | None = None,
    beside: Beside = nullcontext,
) -> None:
    """Until SIGTERM or SIGINT. `load` is called at the start and on each SIGHUP."""
    config = load()
    configure_logging()

    async def main() -> None:
        await _Daemon(build(config), load, front).run(events, beside)

    try:
        host.run(main())
    finally:
        flush_logs()


class _Daemon(Generic[Config]):
    def __init__(self, service: Service[Config], load: Callable[[], Config], front: Front) -> None:
        self._service = service
        self._load = load
        self._front = front
        self._address: Address | None = None
        self._listening = AsyncExitStack()
        self._signalled = asyncio.Event()
        self._stopping = False

    async def run(self, events: Path | None, beside: Beside) -> None:
        host.on_signals(self._stop, self._signalled.set)
        async with self._service, AsyncExitStack() as stack:
            stack.push_async_callback(self._listen, None)
            await self._listen(_http_address(self._service.config))
            journal, loop = self._service.journal, asyncio.get_running_loop()
            await stack.enter_async_context(journal.running(events))
            stack.enter_context(
                recording(lambda *entry: loop.call_soon_threadsafe(journal.record_log, *entry))
            )
            stack.push_async_callback(Supervised(systemd.feed_watchdog, task="watchdog").stop)
            stack.push_async_callback(pace_collector().stop)
            await stack.enter_async_context(beside(self._service))
            _log.info("started", service=self._service.kind, version=VERSION)
            while not self._stopping:
                systemd.notify("READY=1")
                await self._signalled.wait()
                self._signalled.clear()
                if not self._stopping:
                    await self._reload()
            systemd.notify("STOPPING=1")
        _log.info("stopped")

    def _stop(self) -> None:
        self._stopping = True
        self._signalled.set()

    async def _reload(self) -> None:
        systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            await self._apply(await asyncio.to_thread(self._load))
        except Exception as error:
            self._service.reload_error = str(error)
            _log.error(
                "config not reloaded; the old one stays in force",
                error=str(error),
                exc_info=not isinstance(error, CasterError | OSError),
            )
        else:
            self._service.reload_error = None
            _log.info("config reloaded", record="config")

    async def _apply(self, config: Config) -> None:
        before = self._address
        try:
            await self._listen(_http_address(config))
            await self._service.reload(config)
        except Exception:
            await self._listen(before)
            raise

    async def _listen(self, address: Address | None) -> None:
        if address == self._address:
            return
        # The old one goes first, since the new one may be the same port on another interface.
        await self._listening.aclose()
        self._address = None
        if address is not None:
            await self._listening.enter_async_context(self._front(self._service, address))
            self._address = address


def _http_address(config: Config) -> Address | None:
    return config.http.listen if config.http else None
