"""What the library takes of a Cortex-M4, by the compiler's own account."""

import re
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tests.firmware.programs import C99, CORTEX_M4, HEADER, SOURCES, require, run

_MEM_STACK = 32  # bytes, for any of libc's mem* functions


class Footprint(NamedTuple):
    flash: int
    globals: int
    rover: int
    decoder: int
    stack: int  # at most, without what the caller's callbacks take
    imports: set


def footprint(*flags):
    require("arm-none-eabi-gcc", CORTEX_M4, "picolibc for Arm")
    compiler = "arm-none-eabi-gcc", *C99, *CORTEX_M4, *flags
    with tempfile.TemporaryDirectory() as folder:
        run(*compiler, "-fcallgraph-info=su", "-c", *SOURCES, cwd=folder)
        run("arm-none-eabi-ld", "-r", *Path(folder).glob("*.o"), "-o", whole := Path(folder, "all"))
        text, data, zeroed = map(int, run("arm-none-eabi-size", whole).split()[6:9])
        imports = set(run("arm-none-eabi-nm", "-u", "--format=just-symbols", whole).split())
        graph = "".join(path.read_text() for path in Path(folder).glob("*.ci"))
    variables = f'#include "{HEADER.name}"\ndarc_rover rover;\ndarc_decoder decoder;\n'
    assembly = run(*compiler, "-xc", "-S", "-o", "-", "-", input=variables.encode())
    sizes = {name: int(size) for name, size in re.findall(r"\.size\s+(\w+), (\d+)", assembly)}
    return Footprint(text + data, data + zeroed, **sizes, stack=_deepest(graph), imports=imports)


def _deepest(graph):
    """Along any path of calls. Recursion would raise an error."""
    assert "dynamic" not in graph
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph))
    callees = defaultdict(set)
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph):
        callees[caller].add(callee)

    @cache
    def depth(name):
        own = 0 if name == "__indirect_call" else int(frames.get(name, _MEM_STACK))
        return own + max(map(depth, callees[name]), default=0)

    return max(map(depth, frames))
