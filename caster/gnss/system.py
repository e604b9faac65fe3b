"""The satellite systems, and how their satellites are named."""

from enum import StrEnum
from typing import NamedTuple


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


class Satellite(NamedTuple):
    """A satellite under its RINEX number: J01 is PRN 193, and S20 is PRN 120."""

    system: System
    number: int

    def __str__(self) -> str:
        return f"{self.system}{self.number:02d}"
