"""Keeps the observations of each station in Compact RINEX files."""

from typing import TYPE_CHECKING

from caster.archive.settings import ArchiveSettings

if TYPE_CHECKING:
    from caster.archive.archiver import Archiver

__all__ = ["ArchiveSettings", "Archiver"]


def __getattr__(name: str) -> object:
    # Loading the archiver takes a fifth of a second, which the file commands should not pay.
    if name == "Archiver":
        from caster.archive.archiver import Archiver

        return Archiver
    raise AttributeError(name)
