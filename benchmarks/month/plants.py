"""Faults that are planted in the services, to show that the month would find their like."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.month.calendar import Plan, live
from caster.air.following import Follower, Refusal
from caster.links import Mount
from caster.rtcm3 import msm, numbers
from caster.stream.continuity import Continuity, Verdict


class Plant(NamedTuple):
    what: str
    fault: AbstractContextManager
    plan: Plan
    expected: str  # in a broken promise


def _plants() -> Iterator[Plant]:
    publish, untimely, kept = Mount.publish, Follower._untimely, []

    def shifted(message):
        if message.number not in numbers.MSM or message.stamp.ms % 7000:
            return message
        parsed = msm.parse(message)
        phases = [parsed.columns["phase"][0] + 1, *parsed.columns["phase"][1:]]
        return msm.build(replace(parsed, columns=parsed.columns | {"phase": phases}))

    def stubborn(follower, beacon, now):
        another = follower.followed and follower.followed.salt != beacon.salt
        return Refusal.OLD if another else untimely(follower, beacon, now)

    yield Plant(
        "One phase in every seventh epoch is off by its last bit",
        patch.object(Mount, "publish", lambda mount, all: publish(mount, [*map(shifted, all)])),
        Plan(1, 2, only="A fade"),
        "a value that no base sent",
    )
    yield Plant(
        "A head end takes every base for the one before",
        patch.object(Continuity, "judge", lambda *_: Verdict.SAME),
        Plan(1, 2, only="A base is swapped"),
        "under a position",
    )
    yield Plant(
        "A rover shows no slip when the whole cycles change",
        patch("caster.transform.slips.NewArcs.show", lambda _, messages: list(messages)),
        Plan(1, 8, only="A station's settings change"),
        "a hidden step",
    )
    yield Plant(
        "A rover follows no broadcast but its first",
        patch.object(Follower, "_untimely", stubborn),
        Plan(1, 4, only="A service restarts"),
        "no service",
    )
    yield Plant(
        "A mount keeps every epoch",
        patch.object(Mount, "publish", lambda *both: (kept.append(both), publish(*both))),
        Plan(12, 2, only="A fade"),
        "allocations grew",
    )


def missed() -> tuple[list[str], list[str]]:
    """All that were planted, and those that went unnoticed."""
    planted, unnoticed = [], []
    for plant in _plants():
        with plant.fault:
            broken = live(plant.plan, seed=0, until_wrong=True).broken_promises()
        planted.append(plant.what)
        if not any(plant.expected in promise for promise in broken):
            unnoticed.append(plant.what)
    return planted, unnoticed
