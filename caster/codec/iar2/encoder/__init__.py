"""The encoder's free choices: groups, anchors, estimates and repairs. No decoder needs them."""

from caster.codec.iar2.encoder.epochs import Iar2Encoder

__all__ = ["Iar2Encoder"]
