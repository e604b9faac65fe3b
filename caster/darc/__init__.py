"""DARC, layers 2 to 4: long messages to blocks and back. See docs/reference/format-darc.md.

transmitter, receiver = Transmitter("C"), Receiver()
transmitter.send(LongMessage(256, payload))
while transmitter.backlog:
    for message in receiver.feed(transmitter.next_block()):
        print(message.address, message.data)
"""

from caster.darc.block import BLOCK_BYTES, BLOCK_SECONDS
from caster.darc.frames import FrameType
from caster.darc.message import FRAGMENT_BYTES, MAX_ADDRESS, MAX_PAYLOAD, LongMessage, blocks_needed
from caster.darc.receiver import Received, Receiver, ReceiverCounts
from caster.darc.service import Network
from caster.darc.transmitter import Transmitter

__all__ = [
    "BLOCK_BYTES",
    "BLOCK_SECONDS",
    "FRAGMENT_BYTES",
    "MAX_ADDRESS",
    "MAX_PAYLOAD",
    "FrameType",
    "LongMessage",
    "Network",
    "Received",
    "Receiver",
    "ReceiverCounts",
    "Transmitter",
    "blocks_needed",
]
