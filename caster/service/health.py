"""Whether a station's stream is of use to a rover, and if not, why."""

from collections.abc import Sequence
from functools import lru_cache

import structlog

from caster.analysis.soundness import Fault, Soundness
from caster.gnss.geodesy import Ecef, to_geodetic
from caster.gnss.system import Satellite
from caster.rtcm2.message import DGNSS_TYPES, RTK_TYPES
from caster.rtcm3 import numbers
from caster.service.status import LinkStatus, Position, StationStatus
from caster.stream import Message
from caster.stream.summary import StreamSummary

GRACE = 12.0  # seconds for a stream to show its position, which most bases send every ten
MIN_OVERDUE = 5.0  # seconds

_MISSED_EPOCHS = 2.5
_SLOWEST_BASE = 30.0  # seconds between epochs
_OBSERVATIONS = frozenset({*RTK_TYPES, *numbers.OBSERVATIONS})
# These serve a rover with no observations and no position: DGNSS, and state-space corrections.
_CORRECTIONS = frozenset({*DGNSS_TYPES, numbers.IGS_SSR, *numbers.RTCM_SSR})

_log = structlog.get_logger()


def overdue_after(summary: StreamSummary) -> float:
    """The seconds of silence after which a stream has stalled, going by its own rhythm."""
    period = min(filter(None, map(summary.period, summary.messages)), default=0.0)
    return max(MIN_OVERDUE, _MISSED_EPOCHS * min(period, _SLOWEST_BASE))


def _is_observing(summary: StreamSummary, now: float) -> bool:
    """By the rhythm of the observations alone, which may be far slower than that of the rest."""
    if summary.last_observed is None:
        return False
    periods = map(summary.period, _OBSERVATIONS & summary.messages.keys())
    period = min(filter(None, periods), default=_SLOWEST_BASE)
    return now - summary.last_observed <= max(GRACE, _MISSED_EPOCHS * period)


def stream_faults(
    summary: StreamSummary, seconds: float, now: float, soundness: Soundness
) -> list[str]:
    """What is wrong with a stream that has been coming for `seconds`, or missing from it."""
    faults = soundness.reasons
    excused = seconds < GRACE or _CORRECTIONS & summary.messages.keys()
    if summary.last_observed is None and excused:
        return faults
    if not _is_observing(summary, now):
        faults.append("no satellites: the stream has no observations")
    elif not summary.in_view:
        faults.append("no satellites: the observations are empty")
    explained = (
        Fault.IMPOSSIBLE_POSITION in soundness.faults
        or numbers.UBLOX_MOVING_BASE in summary.messages
    )
    if summary.position is None and seconds >= GRACE and not explained:
        faults.append("no position: the base sends no message 1005 or 1006 (RTCM 2: 3 or 24)")
    return faults


def has_corrections(messages: Sequence[Message]) -> bool:
    """Whether they are what a receiver waits for, and so renew a station's age."""
    return any(each.more is not None or each.number in _CORRECTIONS for each in messages)


def why_no_transmitter(kind: str, links: Sequence[LinkStatus]) -> str | None:
    if any(link.connected for link in links):
        return None
    why = f"outputs in [{kind}] is empty"
    if links:
        link = links[0]
        waiting = f"nothing has connected to {link.url}"
        failed = f"{link.url}: {link.error or 'connecting'}"
        why = waiting if link.state == "listening" else failed
    return f"the {kind} channel has no transmitter: {why}"


@lru_cache(maxsize=1024)
def position_at(ecef: Ecef) -> Position:
    return Position(**to_geodetic(ecef)._asdict())


@lru_cache(maxsize=1024)
def _names(satellites: tuple[Satellite, ...]) -> tuple[str, ...]:
    return tuple(map(str, sorted(satellites)))


def describe_stream(status: StationStatus, summary: StreamSummary, now: float) -> None:
    """Fill in satellites, position, equipment and message counts."""
    if _is_observing(summary, now):
        status.satellites = list(_names(summary.in_view))
    status.messages = {str(number): count for number, count in sorted(summary.messages.items())}
    if summary.position is not None:
        status.position = position_at(summary.position)
    status.receiver = summary.equipment.receiver or None
    status.antenna = summary.equipment.antenna or None


class HealthLog:
    """Logs a station's reasons when they change. What follows a colon is detail, and may vary."""

    def __init__(self, station: str) -> None:
        self._log = _log.bind(station=station)
        self._causes: list[str] = []

    def note(self, reasons: list[str]) -> None:
        causes = [reason.partition(":")[0] for reason in reasons]
        if causes != self._causes:
            self._causes = causes
            if reasons:
                self._log.warning("station degraded", reasons=reasons)
            else:
                self._log.info("station no longer degraded")
