"""The satellite systems, and how their satellites are named."""

from enum import StrEnum
from typing import NamedTuple

from caster.errors import UsageError


class System(StrEnum):
    """A constellation; its value is its RINEX letter."""

    GPS = "G"
    GLONASS = "R"
    GALILEO = "E"
    SBAS = "S"
    QZSS = "J"
    BEIDOU = "C"
    NAVIC = "I"

    @property
    def label(self) -> str:
        """The name as its operator writes it."""
        return {"E": "Galileo", "C": "BeiDou", "I": "NavIC"}.get(self.value, self.name)


# By RINEX letter, by name, and as sourcetables abbreviate them.
_NAMES = {key: system for system in System for key in (system, system.name, system.name[:3])}
_NAMES |= {"BDS": System.BEIDOU, "IRNSS": System.NAVIC}


def system_named(text: str) -> System:
    if (system := _NAMES.get(text.upper())) is None:
        known = ", ".join(f"{system.name} ({system})" for system in System)
        raise UsageError(f"must be the name or the letter of a system: {known}")
    return system


class Satellite(NamedTuple):
    """A satellite under its RINEX number: J01 is PRN 193, and S20 is PRN 120."""

    system: System
    number: int

    def __str__(self) -> str:
        return f"{self.system}{self.number:02d}"
