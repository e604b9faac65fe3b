"""RTCM 3: frames, observation messages, station messages and ephemerides."""

from caster.rtcm3.frame import MAX_PAYLOAD, Frame
from caster.rtcm3.framer import Framer

__all__ = ["MAX_PAYLOAD", "Frame", "Framer"]
