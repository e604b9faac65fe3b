"""What can be wrong with a base, and how a status says it."""

from collections.abc import Iterable
from enum import StrEnum


class Fault(StrEnum):
    """A reason is one of these, a colon, and the details."""

    IMPOSSIBLE_POSITION = "impossible position"
    UNEXPECTED_POSITION = "position differs from the config"
    CHANGED_POSITION = "position changed"
    CONTRADICTED_POSITION = "position contradicts the ranges"
    REPEATED_EPOCH = "repeated epoch"
    FEW_SATELLITES = "too few satellites"
    WRONG_TIME = "wrong time"


def faults_in(reasons: Iterable[str]) -> list[Fault]:
    """Those that a station's reasons name, such as the ones that a mux gets from a head end."""
    causes = {reason.partition(":")[0] for reason in reasons}
    return [fault for fault in Fault if fault in causes]


def is_sound(reasons: Iterable[str]) -> bool:
    """Whether a base with these reasons is as good a choice as any. A change may be a mending."""
    return set(faults_in(reasons)) <= {Fault.CHANGED_POSITION}


def length(metres: float) -> str:
    if metres >= 1000:
        return f"{metres / 1000:,.1f} km"
    return f"{metres:.0f} m" if metres >= 20 else f"{metres:.2f} m"
