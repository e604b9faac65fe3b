"""Keeps the observations of each station in Compact RINEX files."""

from caster.archive.archiver import Archiver
from caster.archive.settings import ArchiveSettings

__all__ = ["ArchiveSettings", "Archiver"]
