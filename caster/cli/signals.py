"""Signals that come while a service is still loading, which takes seconds on a small computer."""

import os
import signal

from caster import host


def expect_signals() -> None:
    """Until the service has its own handlers. Nothing is open yet, so there is nothing to close."""
    host.ignore_reloads()
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
