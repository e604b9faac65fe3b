"""Callers may not have the process's last file descriptors: the broadcast needs some too.

A new descriptor is the lowest that is free, so its number tells how many are in use.
"""

import math
import time

import structlog

from caster import host

# The shares of the limit that are kept back. NTRIP clients come in crowds, and must leave room
# for the transmitter, the bases and the dashboard.
FROM_CLIENTS = 1 / 4
FROM_CALLERS = 1 / 8
_AMPLE = 4096  # of a higher limit, no more is kept back than of this one
_CALM = 60.0  # seconds without a refusal, after which a shortage is over

_log = structlog.get_logger()
_refused = -math.inf  # when


def may_keep(descriptor: int, kept_back: float) -> bool:
    limit = host.descriptor_limit()
    if limit is None or descriptor < limit - kept_back * min(limit, _AMPLE):
        return True
    note_refusal()
    return False


def note_refusal() -> None:
    """One log line for each shortage, however many callers and ports it concerns."""
    global _refused
    known, _refused = shortage(), time.monotonic()
    if not known:
        _log.warning(shortage())


def shortage() -> str | None:
    if time.monotonic() - _refused >= _CALM:
        return None
    return (
        f"connections refused: the limit of {host.descriptor_limit()} file descriptors is near; "
        "raise it with LimitNOFILE or ulimit -n"
    )
