"""Logs go to standard error: for people on a terminal, and otherwise as lines of JSON."""

import logging
import re
import sys
from contextlib import suppress

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

# Our own code logs only redacted URLs. This catches those in a library's message or a traceback.
_PASSWORD_IN_URL = re.compile(r"(://[^\s:/]*:)\S*@")


def _hide_passwords(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    return {key: _cleaned(value) for key, value in event.items()}


def _cleaned(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        return [_cleaned(each) for each in value]
    return _PASSWORD_IN_URL.sub(r"\1***@", str(value))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A log on a full disk, or a pipe with no reader, must not stop the broadcast.
        with suppress(OSError, ValueError):
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def configure_logging(level: int = logging.INFO) -> None:
    """Ours from `level` up, and the libraries' warnings in the same form."""
    renderer: Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(
            exception_formatter=structlog.dev.plain_traceback, sort_keys=False
        )
    handler = _Handler()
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
            structlog.stdlib.filter_by_level,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=lambda *_: ours,
        wrapper_class=structlog.stdlib.BoundLogger,
    )
