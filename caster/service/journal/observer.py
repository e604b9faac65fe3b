"""Turns one status after another into events, alerts and figures. Times are arguments."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from caster.gnss.geodesy import Geodetic, to_ecef
from caster.service.journal.conditions import Condition
from caster.service.journal.records import Event, Figures, Sheet
from caster.service.status import StationStatus

SETTLING = 3.0  # seconds from the start in which connecting is no fault
ALERT_AFTER = 30.0  # seconds
OVER_AFTER = 5.0  # seconds without the fault, so that a flapping base gives one alert
MIN_MOVE = 0.001  # metres

EVENT_BURST = 20  # of one kind and station
EVENT_INTERVAL = 60.0  # seconds between them, after that

_MAX_ABSENT = 1024  # stations
_POSITION_MESSAGES = frozenset({"3", "24", "1005", "1006"})


class Alert(NamedTuple):
    condition: Condition  # sound if the fault is over
    seconds: float  # for which it has lasted


@dataclass(slots=True)
class _Fault:
    condition: Condition
    began: float
    seen: float
    alerted: bool = False


class Changes:
    """The events that tell one list of conditions from the one before."""

    def __init__(self, now: float) -> None:
        self._settled = now + SETTLING
        self._known: dict[tuple[str, str], Condition] = {}
        self._places: dict[str, Geodetic] = {}

    def of_conditions(self, conditions: Iterable[Condition], now: float) -> Iterator[Condition]:
        before, self._known = self._known, {}
        for condition in conditions:
            old = before.pop(condition.key, None)
            if old is None and not condition.sound and now < self._settled:
                continue
            self._known[condition.key] = condition
            if old is None:
                if condition.station or not condition.sound:
                    yield condition
            elif (old.sound, old.cause) != (condition.sound, condition.cause):
                yield condition
        yield from (old.ended() for old in before.values() if old.station or not old.sound)

    def of_positions(self, stations: Iterable[StationStatus]) -> Iterator[tuple[str, str]]:
        """The stations that have moved, each with a message."""
        before, self._places = self._places, {}
        for station in stations:
            old, position = before.get(station.name), station.position
            # A rover shows the directory's rounded position until it has the base's own.
            rounded = station.origin == "air" and _POSITION_MESSAGES.isdisjoint(station.messages)
            new = None if position is None or rounded else Geodetic(**dict(position))
            if old and new and new != old:
                if (distance := math.dist(to_ecef(old), to_ecef(new))) < MIN_MOVE:
                    new = old
                else:
                    place = f"{new.latitude:.8f}, {new.longitude:.8f}, {new.height:.3f} m"
                    yield station.name, f"the position changed by {distance:.3f} m, to {place}"
            if latest := new or old:
                self._places[station.name] = latest


class Alerts:
    """Faults that last, and their ends."""

    def __init__(self) -> None:
        self._faults: dict[tuple[str, str], _Fault] = {}

    def due(self, conditions: Iterable[Condition], now: float) -> Iterator[Alert]:
        present = {condition.key: condition for condition in conditions}
        for key, condition in present.items():
            if not condition.sound:
                fault = self._faults.setdefault(key, _Fault(condition, now, now))
                fault.condition, fault.seen = condition, now
                if not fault.alerted and now - fault.began >= ALERT_AFTER:
                    fault.alerted = True
                    yield Alert(condition, now - fault.began)
        for key, fault in list(self._faults.items()):
            if now - fault.seen > OVER_AFTER:
                del self._faults[key]
                if fault.alerted:
                    end = present.get(key) or fault.condition.ended()
                    yield Alert(end, fault.seen - fault.began)


class Tally:
    """What the stations' totals have gained since the status before."""

    def __init__(self, now: float) -> None:
        self._second = round(now)
        self._totals: dict[str, tuple[int, ...]] = {}
        self._absent: dict[str, tuple[int, ...]] = {}

    def gained(self, stations: Iterable[StationStatus], now: float) -> Sheet:
        seconds, self._second = round(now) - self._second, round(now)
        before, self._totals, sheet = self._totals, {}, Sheet()
        for station in stations:
            name, state = station.name, station.state
            totals = self._totals[name] = (
                *(station.epochs, station.bytes_in, station.bytes_out),
                *(station.epochs_dropped, station.packets, station.packets_lost),
            )
            old = before.pop(name, None) or self._absent.pop(name, None)
            if old is None or totals[1] < old[1]:
                old = (0,) * len(totals)  # a new station, perhaps under an old name
            sheet[name] = Figures(
                seconds,
                seconds * (state == "degraded"),
                seconds * (state == "down"),
                seconds * (state != "down") * len(station.satellites),
                *(max(0, total - earlier) for total, earlier in zip(totals, old, strict=True)),
            )
        # A rover goes on counting for a station that has been off the air.
        self._absent = dict([*self._absent.items(), *before.items()][-_MAX_ABSENT:])
        return sheet


@dataclass(slots=True)
class _Allowance:
    spent_until: float
    held: Event | None = None
    skipped: int = 0


class Throttle:
    """Bounds the events of each kind and station. The newest is held back, and never lost."""

    def __init__(self) -> None:
        self._allowances: dict[tuple[str, str | None], _Allowance] = {}

    def admit(self, event: Event, now: float) -> Iterator[Event]:
        allowance = self._allowances.setdefault((event.kind, event.station), _Allowance(now))
        allowance.skipped += allowance.held is not None
        allowance.held = event
        return self._release(allowance, now)

    def release(self, now: float) -> Iterator[Event]:
        for key, allowance in list(self._allowances.items()):
            yield from self._release(allowance, now)
            if allowance.spent_until <= now:
                del self._allowances[key]

    def flush(self) -> Iterator[Event]:
        for allowance in self._allowances.values():
            yield from self._release(allowance, math.inf)

    @staticmethod
    def _release(allowance: _Allowance, now: float) -> Iterator[Event]:
        event, skipped = allowance.held, allowance.skipped
        if event is not None and allowance.spent_until - now <= (EVENT_BURST - 1) * EVENT_INTERVAL:
            allowance.spent_until += EVENT_INTERVAL
            allowance.held, allowance.skipped = None, 0
            more = f" (after {skipped} more of this kind, left out)" if skipped else ""
            yield event._replace(message=event.message + more)
