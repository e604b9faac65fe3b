"""A base's byte stream as messages of either RTCM version, grouped into epochs."""

from caster.stream.batch import Batch, Message
from caster.stream.framer import MessageFramer, MessageWriter
from caster.stream.reader import BatchReader, read_batches

__all__ = ["Batch", "BatchReader", "Message", "MessageFramer", "MessageWriter", "read_batches"]
