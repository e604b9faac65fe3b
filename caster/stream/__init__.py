"""A base's byte stream as messages of either RTCM version, grouped into epochs."""

from caster.stream.epoch import Epoch, Message
from caster.stream.framer import MessageFramer, MessageWriter
from caster.stream.reader import EpochReader, read_epochs

__all__ = ["Epoch", "EpochReader", "Message", "MessageFramer", "MessageWriter", "read_epochs"]
