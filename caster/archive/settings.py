"""Where and for how long the archive is kept."""

from dataclasses import dataclass
from pathlib import Path

from caster.archive.names import Period


@dataclass(frozen=True, slots=True)
class ArchiveSettings:
    directory: Path
    period: Period = "hourly"
    keep_days: float = 30.0
    max_megabytes: int | None = None  # for all stations together
    country: str = "XXX"  # ISO 3166, for the file names
