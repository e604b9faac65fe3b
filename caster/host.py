"""Everything in which Windows differs from Linux. No other module asks which one it runs on."""

import os
import re
import select
import shlex
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

# Every command imports this module, and asyncio would slow the start of those that need none.
if TYPE_CHECKING:
    import asyncio

Result = TypeVar("Result")

_APPLICATION = "darc-caster"


def given_state_folder() -> Path | None:
    """`$STATE_DIRECTORY`, of which systemd makes a list if a unit has several."""
    folder = os.environ.get("STATE_DIRECTORY", "").split(os.pathsep)[0]
    return Path(folder) if folder else None


def user_state_folder() -> Path:
    """For a command that has no config file to keep its state beside. It may not exist yet."""
    if given := given_state_folder():
        return given
    home = Path(os.environ.get(_STATE_VARIABLE, ""))
    return (home if home.is_absolute() else Path.home() / _STATE_HOME) / _APPLICATION


if sys.platform == "win32":
    import asyncio
    import subprocess

    _STATE_VARIABLE, _STATE_HOME = "LOCALAPPDATA", "AppData/Local"
    _POLL = 0.015  # seconds; one tick of the clock

    O_BINARY = os.O_BINARY
    WRITES_LINGER = True  # a port's transport counts a write as buffered until it has been sent
    OWN_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)

    class _Loop(asyncio.ProactorEventLoop):
        """COM ports and programs need this loop, and MQTT needs the `add_reader` that it lacks."""

        def __init__(self) -> None:
            super().__init__()
            self._polls: dict[tuple[Any, bool], asyncio.Handle] = {}

        def add_reader(self, fd: Any, callback: Callable[..., object], *args: Any) -> None:
            self._watch(fd, False, lambda: callback(*args))

        def add_writer(self, fd: Any, callback: Callable[..., object], *args: Any) -> None:
            self._watch(fd, True, lambda: callback(*args))

        def remove_reader(self, fd: Any) -> bool:
            return self._forget(fd, False)

        def remove_writer(self, fd: Any) -> bool:
            return self._forget(fd, True)

        def _watch(self, fd: Any, writing: bool, callback: Callable[[], object]) -> None:
            def poll() -> None:
                readers, writers = ([], [fd]) if writing else ([fd], [])
                try:
                    ready = any(select.select(readers, writers, [], 0))
                except (OSError, ValueError):  # it has been closed
                    self._forget(fd, writing)
                    return
                again = self.call_soon(poll) if ready else self.call_later(_POLL, poll)
                self._polls[fd, writing] = again
                if ready:
                    callback()

            self._forget(fd, writing)
            self._polls[fd, writing] = self.call_soon(poll)

        def _forget(self, fd: Any, writing: bool) -> bool:
            if poll := self._polls.pop((fd, writing), None):
                poll.cancel()
            return poll is not None

    def run(main: Coroutine[Any, Any, Result]) -> Result:
        with asyncio.Runner(loop_factory=_Loop) as runner:
            return runner.run(main)

    def use_utf8() -> None:
        """A file or a pipe would get the local code page, which cannot spell every name."""
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")

    def ignore_reloads() -> None:
        pass

    def on_signals(stop: Callable[[], object], reload: Callable[[], object] | None = None) -> None:
        loop = asyncio.get_running_loop()
        # A wake-up that would block finds another under way, and is worth no traceback.
        signal.set_wakeup_fd(signal.set_wakeup_fd(-1), warn_on_full_buffer=False)
        for number in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop))

    def allow_descriptors(wanted: int) -> None:
        pass

    def descriptor_limit() -> int | None:
        return None

    def error_text(error: OSError) -> str:
        """The C library has no words for a socket's errors."""
        import ctypes

        code = error.winerror or error.errno
        if error.winerror or code >= 10_000:
            return ctypes.FormatError(code).rstrip(". \r\n")
        return os.strerror(code)

    def local_path(text: str, base: Path) -> Path:
        """A URL may have a slash before the drive, and a COM port is in no folder."""
        if port := re.fullmatch(r"(?:/|\\\\\.\\)?(COM\d+)", text, re.IGNORECASE):
            return Path(port[1].upper())
        return base / re.sub(r"^/(?=[A-Za-z]:)", "", text)

    def split_command(text: str) -> list[str]:
        """A backslash belongs to a path."""
        return shlex.split(text.replace("\\", "\\\\"))

    def end_program(process: asyncio.SubprocessTransport, *, force: bool) -> None:
        """Asking politely would need a console, which a service may not have."""
        with suppress(OSError):
            process.kill()

    def port_settings() -> dict[str, Any]:
        """Opening raises DTR and RTS anyway, and doing so again fails on a port without them."""
        from serialx import PinState

        pins = dict.fromkeys(("dtr_on_open", "rts_on_open"), PinState.UNDEFINED)
        return {**pins, "inter_byte_timeout": 0.001}  # a read ends only at such a gap

    def wait_for_xon(port: int) -> None:
        pass

    def pty_queue(port: int) -> Any:
        return None

else:
    import resource
    import termios

    _STATE_VARIABLE, _STATE_HOME = "XDG_STATE_HOME", ".local/state"

    O_BINARY = 0
    WRITES_LINGER = False
    OWN_GROUP: dict[str, Any] = {"start_new_session": True}
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, termios.error)

    def run(main: Coroutine[Any, Any, Result]) -> Result:
        """Use this in place of `asyncio.run`."""
        import asyncio

        return asyncio.run(main)

    def use_utf8() -> None:
        pass

    def ignore_reloads() -> None:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def on_signals(stop: Callable[[], object], reload: Callable[[], object] | None = None) -> None:
        import asyncio

        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop)
        if reload:
            loop.add_signal_handler(signal.SIGHUP, reload)

    def allow_descriptors(wanted: int) -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if hard != resource.RLIM_INFINITY:
            wanted = min(wanted, hard)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

    def descriptor_limit() -> int | None:
        soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        return None if soft == resource.RLIM_INFINITY else soft

    def error_text(error: OSError) -> str:
        return os.strerror(error.errno or 0)

    def local_path(text: str, base: Path) -> Path:
        return base / text

    def split_command(text: str) -> list[str]:
        return shlex.split(text)

    def end_program(process: "asyncio.SubprocessTransport", *, force: bool) -> None:
        """Its whole group, since a script's children would keep the device."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.get_pid(), signal.SIGKILL if force else signal.SIGTERM)

    def port_settings() -> dict[str, Any]:
        return {}

    def wait_for_xon(port: int) -> None:
        """As serialx sets a port up, any byte would end a pause, such as a receiver's NMEA."""
        settings = termios.tcgetattr(port)
        settings[0] &= ~termios.IXANY
        settings[6][termios.VSTART], settings[6][termios.VSTOP] = b"\x11", b"\x13"
        termios.tcsetattr(port, termios.TCSANOW, settings)

    class PtyQueue:
        """What the far end of a pty has yet to read. Linux says 0, though it may be 20 kB.

        It does wake a writer after each read that leaves at most 128 bytes, so this counts from
        the latest such wake-up. Our own write causes one too, which is discarded. If we lost the
        processor in between, the reader's may have gone with it, so that write proves nothing.
        """

        _DOUBT = 10.0  # seconds after which a wake-up is taken as missed

        def __init__(self, port: int) -> None:
            self._wakeups = select.epoll()
            self._wakeups.register(port, select.EPOLLOUT | select.EPOLLET)
            self._written = 0
            self._proven = False
            self._written_at = 0.0

        def unread(self, now: float) -> int:
            if self._wakeups.poll(0) or now - self._written_at > self._DOUBT:
                self._written, self._proven = 0, False
            return self._written if self._proven else 0

        def write(self, write: Callable[[bytes], object], data: bytes, now: float) -> None:
            self.unread(now)
            before = self._context_switches()
            write(data)
            self._wakeups.poll(0)
            self._proven |= self._context_switches() == before
            self._written += len(data)
            self._written_at = now

        def close(self) -> None:
            self._wakeups.close()

        @staticmethod
        def _context_switches() -> int:
            usage = resource.getrusage(resource.RUSAGE_THREAD)
            return usage.ru_nvcsw + usage.ru_nivcsw

    def pty_queue(port: int) -> PtyQueue | None:
        is_pty = sys.platform == "linux" and os.ttyname(port).startswith("/dev/pts/")
        return PtyQueue(port) if is_pty else None


def elapsed() -> float:
    """Seconds on a clock that is never set, and that runs on while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()
