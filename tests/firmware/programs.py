"""Builds the C decoder in its variants, and plays scripts to it and to the Python `Receiver`."""

import hashlib
import os
import re
import struct
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from caster import Receiver
from tests.support import ROOT, missing, program

FIRMWARE = ROOT / "firmware"
SOURCES = sorted((FIRMWARE / "src").glob("*.c"))
HEADER = FIRMWARE / "src" / "darc_caster.h"
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror", f"-I{HEADER.parent}"]
C99 = ["-std=c99", "-Wpedantic", *STRICT]
SANITIZED = ["-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-Os", "--specs=picolibc.specs"]
RADIO_ALONE = ["-DDARC_WITHOUT_BLOCKS", "-DDARC_WITHOUT_KEYS"]
STATES = re.findall(r"DARC_(\w+)", re.search(r"DARC_DECODING.*?}", HEADER.read_text(), re.S)[0])

_BOARD = {"flash": 0, "flash_size": 0x400000, "ram": 0x20000000, "ram_size": 0x400000}
_FEED, _POSITION, _FLUSH = range(3)
_RESULT = struct.Struct("<13I")
_CALIBRATION = 2_000_000  # instructions


def run(*command, both=False, **options):
    """Its output, and with `both` also what it says on standard error."""
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-4000:]
    return (done.stdout + done.stderr * both).decode()


def require(compiler, flags, what, text="int main(void) { return 0; }"):
    """Skips without a library that the compiler may lack."""
    command = [program(compiler), *flags, "-xc", "-", "-o", os.devnull]
    if subprocess.run(command, input=text.encode(), capture_output=True, check=False).returncode:
        missing(what)


def build(name, compiler, *arguments):
    """The program, which is kept for as long as its sources and arguments stay the same."""
    command = [program(compiler), *map(str, arguments)]
    texts = (path.read_bytes() for path in sorted(FIRMWARE.glob("[fst]*/*.[ch]")))
    digest = hashlib.sha256(b"".join(texts) + str(command).encode()).hexdigest()[:12]
    path = FIRMWARE / "build" / "variants" / f"{name}-{digest}"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        run(*command, "-o", unfinished := path.with_suffix(f".{os.getpid()}"))
        unfinished.replace(path)
    return path


@cache
def host_replay(*flags):
    require("cc", SANITIZED, "the C compiler's AddressSanitizer")
    files = *SOURCES, FIRMWARE / "tests/replay.c", FIRMWARE / "filter/aes_libcrypto.c"
    return build("replay", "cc", *C99, *SANITIZED, *flags, *files, "-ldl")


@cache
def cortex_replay():
    require("arm-none-eabi-gcc", CORTEX_M4, "picolibc for Arm")
    board = [f"-Wl,--defsym=__{name}={value}" for name, value in _BOARD.items()]
    board += ["-Wl,--defsym=__stack_size=8192", "--oslib=semihost", "--crt0=semihost"]
    files = *SOURCES, FIRMWARE / "tests/replay.c"
    return build("cortex", "arm-none-eabi-gcc", *C99, *CORTEX_M4, *board, *files)


@cache
def fuzzer():
    flags = *SANITIZED, "-fsanitize=fuzzer"
    require("clang", flags, "libFuzzer", "int LLVMFuzzerTestOneInput(void) { return 0; }")
    return build("fuzz", "clang", *C99, *flags, *SOURCES, FIRMWARE / "tests/fuzz.c")


def make_filter(folder, *settings):
    """As `make firmware` does it. Gives the program, and what make said."""
    program("cc")
    said = run(program("make"), "-s", "-C", FIRMWARE, f"BUILD={folder}", *settings)
    return folder / "darc-decode", said


class Counts(NamedTuple):
    blocks: int
    blocks_lost: int
    packets: int
    refused: int
    other_format: int
    malformed: int
    epochs: int
    thin_epochs: int
    unplaced_epochs: int


class Result(NamedTuple):
    """What one step gave, and the status after it."""

    rtcm: bytes
    state: str
    address: int
    counts: Counts
    instructions: int  # on the emulator


class Place(NamedTuple):
    latitude: float
    longitude: float


class Rover(NamedTuple):
    """A script is a list of `(ms, bytes)`. A `Place` for the bytes moves the receiver."""

    link: str = "radio"
    station: str | None = None
    network: str | None = None
    keys: tuple = ()
    decoders: int = 1
    early_packets: int = 0

    def in_python(self, script):
        """The RTCM of each step, and of the flush at the end."""
        receiver = Receiver(self.link, network=self.network, keys=self.keys)
        given = [*(receiver.feed(data, ms / 1000) for ms, data in script), receiver.flush()]
        return [each.get(self.station, b"") for each in given]

    def in_c(self, script, *, flags=(), emulated=False):
        """The result of each step, and of the flush at the end."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "script").write_bytes(self._packed(script))
            if self.keys or not emulated:
                run(host_replay(*flags), "script", "results", "aes", cwd=folder)
            if emulated:
                Path(folder, "results").unlink(missing_ok=True)
                run(
                    program("qemu-system-arm"), "-M", "mps2-an386", "-icount", "shift=0",
                    "-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none",
                    "-semihosting-config", "enable=on,arg=script,arg=results,arg=aes",
                    "-kernel", cortex_replay(), cwd=folder, timeout=300,
                )  # fmt: skip
            results = _unpacked(Path(folder, "results").read_bytes())
        assert len(results) == len(script) + 1
        return results

    def _packed(self, script):
        names = ((name or "").encode() for name in (self.network, self.station))
        numbers = self.link == "darc", self.decoders, self.early_packets, len(self.keys)
        parts = [struct.pack("<4I44s44s64s", *numbers, *names, bytes.fromhex("".join(self.keys)))]
        for ms, data in script:
            action = _POSITION if isinstance(data, Place) else _FEED
            if action == _POSITION:
                data = struct.pack("<2i", *(round(degrees * 1e7) for degrees in data))
            parts += struct.pack("<3I", action, ms % (1 << 32), len(data)), data
        return b"".join([*parts, struct.pack("<3I", _FLUSH, 0, 0)])


def _unpacked(data):
    results, at, calibration = [], 0, None
    while at < len(data):
        state, address, ticks, size, *counts = _RESULT.unpack_from(data, at)
        at += _RESULT.size + size
        calibration = calibration or max(1, ticks)
        instructions = ticks * _CALIBRATION // calibration
        results.append(
            Result(data[at - size : at], STATES[state], address, Counts(*counts), instructions)
        )
    return results[1:]


def rtcm_of(results):
    return [result.rtcm for result in results]
