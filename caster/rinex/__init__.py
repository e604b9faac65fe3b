"""RINEX 2, 3 and 4 observation files, plain or Compact, as streams; and navigation files."""

from caster.rinex.compact import CompactWriter
from caster.rinex.lines import SNIFF_SIZE, is_rinex
from caster.rinex.plain import PlainWriter
from caster.rinex.reader import DamageHandler, Reader
from caster.rinex.records import Epoch, Event, Header, Record

__all__ = [
    "SNIFF_SIZE",
    "CompactWriter",
    "DamageHandler",
    "Epoch",
    "Event",
    "Header",
    "PlainWriter",
    "Reader",
    "Record",
    "is_rinex",
]
