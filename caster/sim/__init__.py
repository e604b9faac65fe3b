"""A simulated base station, for the demo, for trying a set-up without a receiver, and for tests."""

from caster.sim.atmosphere import Delays
from caster.sim.base import FORMATS, Format, SimulatedBase
from caster.sim.receiver import ExtraErrors

__all__ = ["FORMATS", "Delays", "ExtraErrors", "Format", "SimulatedBase"]
