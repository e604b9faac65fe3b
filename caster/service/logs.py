"""Logs go to standard error: for people on a terminal, and otherwise as lines of JSON."""

import logging
import os
import queue
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

MAX_WAITING_LINES = 4096  # later ones are dropped

_FLUSH_TIMEOUT = 1.0  # seconds
_STANDARD_ERROR = 2

# Our own code logs only redacted URLs. This catches those in a library's message or a traceback.
_PASSWORD_IN_URL = re.compile(r"(://[^\s:/]*:)\S*@")


Recorder = Callable[[str, EventDict], object]  # gets the level and the entry

_recorders: list[Recorder] = []


@contextmanager
def recording(recorder: Recorder) -> Iterator[None]:
    """Passes on each entry that has the key `record`, even below the log's level."""
    _recorders.append(recorder)
    try:
        yield
    finally:
        _recorders.remove(recorder)


def _record(logger: WrappedLogger, level: str, event: EventDict) -> EventDict:
    if "record" in event:
        for recorder in _recorders:
            recorder(level, _hide_passwords(logger, level, event))
        del event["record"]
    return event


def _hide_passwords(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    return {key: _cleaned(value) for key, value in event.items()}


def _cleaned(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        return [_cleaned(each) for each in value]
    return _PASSWORD_IN_URL.sub(r"\1***@", str(value))


class _BackgroundHandler(logging.Handler):
    """A log on a full disk, or a pipe that nobody reads, must not stop the broadcast."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | threading.Event] = queue.Queue(MAX_WAITING_LINES)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def flush(self) -> None:
        written = threading.Event()
        with suppress(queue.Full):
            self._lines.put(written, timeout=_FLUSH_TIMEOUT)
            written.wait(_FLUSH_TIMEOUT)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            if isinstance(line, threading.Event):
                line.set()
                continue
            # Not through sys.stderr, whose lock a blocked thread would hold at exit.
            with suppress(OSError):
                os.write(_STANDARD_ERROR, f"{line}\n".encode())


def flush_logs() -> None:
    for handler in logging.getLogger().handlers:
        handler.flush()


def configure_logging(level: int = logging.INFO) -> None:
    """Ours from `level` up, and the libraries' warnings in the same form."""
    renderer: Processor
    handler: logging.Handler
    if sys.stderr.isatty():
        handler = logging.StreamHandler()
        renderer = structlog.dev.ConsoleRenderer(
            exception_formatter=structlog.dev.plain_traceback, sort_keys=False
        )
    else:
        handler, renderer = _BackgroundHandler(), structlog.processors.JSONRenderer()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.processors.add_log_level,
                structlog.processors.TimeStamper(fmt="iso", utc=True),
                structlog.processors.format_exc_info,
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _hide_passwords,
                renderer,
            ]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    ours = logging.getLogger("caster")
    ours.setLevel(level)
    structlog.configure(
        processors=[
            _record,
            structlog.stdlib.filter_by_level,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=lambda *_: ours,
        wrapper_class=structlog.stdlib.BoundLogger,
    )
