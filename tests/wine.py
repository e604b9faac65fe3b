"""Our command on a Windows Python under Wine, as `.ci/wine` sets it up."""

import asyncio
import os
import signal
from contextlib import asynccontextmanager, contextmanager
from itertools import count
from pathlib import Path

from tests.links.peers import Device, process, until
from tests.support import ROOT, missing, program

HOME = Path(os.environ.get("CASTER_WINE", ROOT / ".wine"))


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


def require():
    if not (HOME / "ready").exists():
        missing("the Windows Python that .ci/wine sets up")


def python(*arguments, log=asyncio.subprocess.PIPE, **environment):
    require()
    environment |= {"WINEPREFIX": str(HOME / "prefix"), "WINEDEBUG": "-all"}
    environment |= {"PYTHONPATH": windows_path(ROOT), "PYTHONDONTWRITEBYTECODE": ""}
    return process(
        program("wine"),
        HOME / "python" / "python.exe",
        *arguments,
        env=os.environ | environment,
        stdin=asyncio.subprocess.PIPE
        if log == asyncio.subprocess.PIPE
        else asyncio.subprocess.DEVNULL,
        stdout=log,
        stderr=log,
    )


async def run_caster(*arguments, stdin=b""):
    """Its standard output. It must succeed."""
    async with python("-m", "caster", *arguments) as child:
        out, log = await child.communicate(stdin)
    assert child.returncode == 0, log.decode()
    return out


@asynccontextmanager
async def service(*arguments, **environment):
    """Runs until the block ends, and must then stop in good order on Ctrl-C."""
    # Not asyncio's pipe, whose end it would await: Wine's own processes hold it open.
    ours, theirs = os.pipe()
    loop, log = asyncio.get_running_loop(), bytearray()
    loop.add_reader(ours, lambda: log.extend(os.read(ours, 65_536)))
    try:
        async with python("-m", "caster", *arguments, log=theirs, **environment) as child:
            yield child
            if child.returncode is None:
                child.send_signal(signal.SIGINT)  # which Wine turns into the console's event
            await until(lambda: child.returncode is not None)
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
        print(log.decode(errors="replace"))
    assert child.returncode == 0
    assert b"Traceback" not in log


@contextmanager
def com_port():
    """The far end of a pty that Windows programs know by `name`."""
    require()
    links = HOME / "prefix" / "dosdevices"
    names = (f"com{number}" for number in count(100 + os.getpid() * 10))
    with Device(next(links / name for name in names if not (links / name).is_symlink())) as device:
        device.name = device.path.name.upper()
        yield device
