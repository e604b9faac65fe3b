"""Signals that come while a service is still loading, which takes seconds on a small computer."""

import os
import signal


def expect_signals() -> None:
    """Until the service has its own handlers. Nothing is open yet, so there is nothing to close."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
