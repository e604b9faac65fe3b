"""The course of the demo: connect, send an epoch a second, wait for the last one, and judge."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from contextlib import suppress

from caster import host
from caster.cli import demo_view
from caster.cli.demo_chain import Chain, Station, open_chain
from caster.errors import CasterError
from caster.links.replay import gps_ms_now
from caster.service.logs import configure_logging

_PATIENCE = 20.0  # seconds, for what is sure to happen unless something is broken
_LAST_EPOCH_WAIT = 3.0  # seconds; the channel may have lost it
_POLL = 0.02
_TUNING_IN = 28  # epochs within which every station comes out


def run(duration: float) -> None:
    configure_logging(logging.ERROR)
    print(verdict(host.run(_run(duration))))


def verdict(stations: list[Station]) -> str:
    """Raises a `CasterError` unless every station that had the time came out, and all is right."""
    if wrong := [f"{each.ledger.wrong} of {each.name}" for each in stations if each.ledger.wrong]:
        raise CasterError(f"mismatch: values came out that were never sent: {', '.join(wrong)}")
    silent = [each for each in stations if not each.ledger.delivered]
    if len(silent) == len(stations) or any(each.epochs >= _TUNING_IN for each in silent):
        raise CasterError(f"nothing came out of the rover for {', '.join(s.name for s in silent)}")
    delivered = sum(each.ledger.delivered for each in stations)
    note = f"{len(silent)} stations were still tuning in, which takes 20 s.\n" if silent else ""
    words = f"all {delivered} observations that came out match the simulated ones that went in"
    return f"{note}OK: {words}."


async def _run(duration: float) -> list[Station]:
    interrupted = asyncio.Event()
    host.on_signals(interrupted.set)
    async with open_chain() as chain:
        demo_view.introduce(chain, duration)
        await _until(lambda: interrupted.is_set() or chain.connected, _PATIENCE)
        await _send(chain, duration, interrupted)
        ledgers = [station.ledger for station in chain.stations]
        await _until(lambda: interrupted.is_set() or any(e.delivered for e in ledgers), _PATIENCE)
        await _until(lambda: all(e.caught_up for e in ledgers if e.delivered), _LAST_EPOCH_WAIT)
        demo_view.summarise(chain)
        return chain.stations


async def _send(chain: Chain, duration: float, interrupted: asyncio.Event) -> None:
    start_ms = gps_ms_now() // 1000 * 1000
    clock = asyncio.get_running_loop().time
    due = clock()
    with demo_view.progress(chain) as show:
        for second in itertools.count(1):
            for station in chain.stations:
                station.send(start_ms + 1000 * (second - 1))
            # After a stall it goes on from now, since a burst of epochs would not fit the channel.
            due = max(due + 1, clock())
            with suppress(TimeoutError):
                async with asyncio.timeout_at(due):
                    await interrupted.wait()
            if interrupted.is_set():
                return
            show(second)
            if 0 < duration <= second:
                return


async def _until(condition: Callable[[], bool], seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while not condition():  # noqa: ASYNC110 - the services have no events for these
                await asyncio.sleep(_POLL)
