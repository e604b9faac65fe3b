"""Deletes the oldest files. Files with other names than ours are never touched."""

from collections.abc import Container
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from caster.archive.names import archived_files, end_of
from caster.archive.settings import ArchiveSettings

_DAY = 86_400.0


class CautiousClock:
    """The wall clock, but a step forward counts only once it has lasted a day.

    Otherwise one wrong answer from a time server would delete the whole archive.
    """

    def __init__(self, wall: float, steady: float) -> None:
        self._lead = wall - steady
        self._agreed = steady

    def read(self, wall: float, steady: float) -> float:
        if wall - steady < self._lead + 60 or steady - self._agreed > _DAY:
            self._lead, self._agreed = wall - steady, steady
        return steady + self._lead


def prune(settings: ArchiveSettings, now: float, in_use: Container[Path]) -> None:
    """A file is as old as its last epoch or its last change, whichever is later.

    One that cannot be deleted does not stop the others; its `OSError` is raised at the end.
    """
    files = []
    for path in archived_files(settings.directory):
        with suppress(FileNotFoundError):  # just fetched, or a link to a disk that is gone
            stat, end = path.stat(), (end_of(path) or datetime.min).replace(tzinfo=UTC)
            files.append((max(stat.st_mtime, end.timestamp()), stat.st_size, path))
    excess, failures = 0, []
    if settings.max_megabytes is not None:
        excess = sum(size for _, size, _ in files) - 1_000_000 * settings.max_megabytes
    for changed, size, path in sorted(files):
        if path not in in_use and (excess > 0 or changed < now - settings.keep_days * _DAY):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                failures.append(error)
            # Even then, since newer files are not to go in its place.
            excess -= size
    if failures:
        raise failures[0]
