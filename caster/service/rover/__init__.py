"""The rover service: a channel's bytes in, and each station's RTCM out to receivers.

An epoch goes from `reception` (packets) through `inputs` (the directory) and `tuner` (a decoder)
to its `station`, which hands it to NTRIP clients and to `service.serving`.
"""

from caster.service.rover.service import Rover

__all__ = ["Rover"]
