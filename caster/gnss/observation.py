"""What a receiver measured, in physical units and free of any format."""

from dataclasses import dataclass

from caster.gnss.system import Satellite


@dataclass(frozen=True, slots=True)
class Observation:
    """One signal of one satellite at one epoch. None stands for a value that is not known.

    Phase and Doppler are kept as ranges, with the sign of the pseudorange, because a GLONASS
    wavelength is not always known.
    """

    satellite: Satellite
    code: str  # band and attribute as in RINEX 3, such as "1C"
    pseudorange: float | None = None  # m
    phase_range: float | None = None  # m
    range_rate: float | None = None  # m/s
    strength: float | None = None  # dB-Hz
    lock_ms: int = 0  # the phase has been continuous for at least this long
    half_cycle: bool = False  # the phase may be off by half a cycle
    channel: int | None = None  # GLONASS frequency channel, -7 to 6
