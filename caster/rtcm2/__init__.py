"""RTCM 2.3: words and their parity, messages, and the fields of the types that are read."""

from caster.rtcm2.content import TYPED, Content, build, parse
from caster.rtcm2.framer import Framer, Writer
from caster.rtcm2.message import MAX_WORDS, Message

__all__ = ["MAX_WORDS", "TYPED", "Content", "Framer", "Message", "Writer", "build", "parse"]
