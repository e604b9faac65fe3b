"""The encoder's choices, which may change without a decoder noticing."""

from caster.codec.iar3.encoder.epochs import Iar3Encoder

__all__ = ["Iar3Encoder"]
