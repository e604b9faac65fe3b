"""The head end: bases' bytes in, and packets out to DARC, a serial radio or a broker.

An epoch goes from its `station` to each of that station's `senders`, and from there to a channel.
"""

from caster.service.headend.service import HeadEnd

__all__ = ["HeadEnd"]
