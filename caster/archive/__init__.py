"""Files of observations: opening those that users have, and keeping a station's own."""

from caster.archive.archiver import Archiver, ArchiveStatus
from caster.archive.settings import ArchiveSettings

__all__ = ["ArchiveSettings", "ArchiveStatus", "Archiver"]
