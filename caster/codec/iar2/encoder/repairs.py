"""Lets a decoder rebuild an anchor that it missed, from the one before and a bridge.

Each bridge is sent twice, each time XORed with another: in the next epoch, against a single loss,
and some seconds later, against a fade. A decoder that has both ends of a bridge computes it.
"""

from functools import reduce
from operator import xor
from typing import NamedTuple

from caster.codec.iar2.format.payload import Repair

# The second time comes at least so many ms after the anchor, and alone if it has to wait longer.
SECOND_AFTER_MS = 2990
SECOND_BY_MS = 4990


class Bridge(NamedTuple):
    name: int
    time: int
    value: int


class Repairs:
    """The encoder's bridges that are still to be sent."""

    def __init__(self) -> None:
        self._unsent: list[Bridge] = []
        self._once: list[Bridge] = []

    def add(self, entry: Bridge) -> None:
        self._unsent.append(entry)

    def due(self, time: int) -> list[Repair]:
        firsts = [entry for entry in self._unsent if entry.time < time]
        self._unsent = self._unsent[len(firsts) :]
        seconds = [entry for entry in self._once if time - entry.time >= SECOND_AFTER_MS]
        young = self._once[len(seconds) :]
        pairs = []
        # An XOR is as long as the longer of the two, so like goes with like.
        partners, seconds = sorted(seconds[: len(firsts)], key=_size), seconds[len(firsts) :]
        for first in sorted(firsts, key=_size, reverse=True):
            pairs.append([first, partners.pop()] if partners else [first])
        while seconds and time - seconds[0].time >= SECOND_BY_MS:
            pairs.append(seconds[:2])
            seconds = seconds[2:]
        self._once = seconds + young + firsts
        return [_repair(sorted(pair, reverse=True)) for pair in pairs]


def _size(entry: Bridge) -> int:
    return entry.value.bit_length()


def _repair(entries: list[Bridge]) -> Repair:
    return Repair(tuple(entry.name for entry in entries), reduce(xor, (e.value for e in entries)))
