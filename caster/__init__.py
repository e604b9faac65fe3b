"""Broadcast RTK corrections over FM DARC or serial radios.

The names in `__all__` are the public API. Every module below this one is private.
"""

from typing import TYPE_CHECKING

from caster.errors import CasterError, DataError, UsageError

if TYPE_CHECKING:
    from caster.air.receiver import Receiver
    from caster.codec.api import Decoder, Encoder
    from caster.codec.packet import Packet

__all__ = ["CasterError", "DataError", "Decoder", "Encoder", "Packet", "Receiver", "UsageError"]

# Loaded on first use, so that the command line starts without the codec.
_LAZY = {
    "Decoder": "codec.api",
    "Encoder": "codec.api",
    "Packet": "codec.packet",
    "Receiver": "air.receiver",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        from importlib import import_module

        if name not in _LAZY:
            raise AttributeError(f"module 'caster' has no attribute {name!r}")
        return getattr(import_module(f"caster.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
