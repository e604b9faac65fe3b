"""Changes each constant in the format's source by one, and fails if no vector or bound notices.

    python -m tests.frozen.mutate [PART OF A MODULE'S NAME]...

Each mutant is a fork that loads the changed module, and stops at the first check that fails.
`survivors.txt` lists the changes that are known to make no difference on the air, and says why.
"""

import ast
import gc
import os
import resource
import sys
from collections import Counter
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

import grimp

from tests.frozen import bounds
from tests.frozen.checks import CHECKS

EXCUSED = Path(__file__).with_name("survivors.txt")
_IAR2 = "anchor bridge cold dialects held_anchors legacy msm payload quantities rtk slot_lists"
# With each module, the parts of it that are one end's free choice, or belong to a later format.
MODULES = {
    "caster.codec.ans": "_costs _COSTS _ESCAPE_BITS",
    "caster.codec.envelope": "first_serial",
    "caster.codec.records": "",
    **dict.fromkeys(
        (f"caster.codec.iar2.format.{name}" for name in f"{_IAR2} syntax tracks update".split()),
        "split _cutting _pieces MsmSplitter _HABIT_EVIDENCE _IN_TENTHS _WIDTHS Order place _merged "
        "_MAX_NARROWED head_for satellite_name _LEGACY_SBAS",
    ),
    "caster.codec.ssr.type_ids": "",
    "caster.codec.ssr.anchors": "identity",
    "caster.codec.ssr.tables": "_FEW_ROWS _MAX_ORDER join number series table "
    "_fold _uncentred _dense _sparse",
    "caster.codec.ssr.decoder": "",
    "caster.codec.fkp": "FkpEncoder ANCHOR_SECONDS ANCHOR_MESSAGES _scale _record _Anchor",
    "caster.air.check": "",
    "caster.air.directory": "Entry Directory _MAX_LISTINGS _PAGE_2 PAGE_2_OVERHEAD ENTRY_OVERHEAD "
    "build_pages_2 is_page_2 parse_page_2",
    "caster.air.radio": "MIN_FRAME packet_room RadioReceiver MIN_FRAME_2 SHORT_FRAMING_SIZE "
    "MAX_SHORT_PACKET _MAX_READINGS _every_reading",
    "caster.darc.block": "",
    "caster.darc.frames": "FrameTracker",
    "caster.darc.message": "Assembler blocks_needed _HEADER_BYTES",
}
ALL_CHECKS = {"limits": bounds.check_limits, **CHECKS}
CPU_SECONDS, MEMORY_BYTES = 30, 1 << 30  # a mutant that takes more has been noticed

_compiled = {}  # by path


class Mutant(NamedTuple):
    module: str
    scope: str  # the name of the constant, function or class
    node: ast.Constant
    line: str

    def __str__(self):
        """Without a line number, so that it outlasts other edits."""
        start, end = self.node.col_offset, self.node.end_col_offset
        line = self.line.encode()
        marked = (line[:start] + b"<" + line[start:end] + b">" + line[end:]).decode()
        return (
            f"{self.module.removeprefix('caster.')} {self.scope}: {marked.split('  #')[0].strip()}"
        )


def _numbers(node, least=0):
    """Not a cache's size, an index, or the 0, 1 and 2 of a function's arithmetic."""
    if isinstance(node, ast.Constant) and type(node.value) is int and node.value >= least:
        yield node
    for field, value in ast.iter_fields(node):
        if field not in ("decorator_list", "slice"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _numbers(child, 3 if isinstance(node, ast.FunctionDef) else least)


def mutants(module):
    source = Path(import_module(module).__file__).read_text()
    tree, lines = ast.parse(source), source.splitlines()
    for statement in tree.body:
        names = (node.id for node in ast.walk(statement) if isinstance(node, ast.Name))
        scope = getattr(statement, "name", None) or next(names, "")
        if scope not in MODULES[module].split():
            for node in _numbers(statement):
                yield tree, Mutant(module, scope, node, lines[node.lineno - 1])


def _lines_run(check):
    files = {sys.modules[name].__file__: name for name in MODULES}
    seen = set()

    def note(frame, *_):
        if (name := files.get(frame.f_code.co_filename)) is None:
            return None
        seen.add((name, frame.f_lineno))
        return note

    sys.settrace(note)
    try:
        check()
    finally:
        sys.settrace(None)
    return seen


@cache
def _imports():
    return grimp.build_graph("caster", cache_dir=None)


@cache
def _dependants(module):
    return {module, "tests.frozen.readings", *_imports().find_downstream_modules(module)}


def _load(tree, mutant):
    """Forgets the module and all that import it, and has the changed one loaded instead."""
    path = sys.modules[mutant.module].__file__
    for name in _dependants(mutant.module) & sys.modules.keys() - {"caster"}:
        del sys.modules[name]
        parent, _, child = name.rpartition(".")
        if parent in sys.modules:
            vars(sys.modules[parent]).pop(child, None)
    mutant.node.value += 1
    _compiled[path] = compile(tree, path, "exec")


def _get_code(loader, name, usual=SourceFileLoader.get_code):
    if loader.path not in _compiled:
        _compiled[loader.path] = usual(loader, name)
    return _compiled[loader.path]


def first_failure(tree, mutant, names):
    """The name of the first check that notices a mutant, or None."""
    if not (child := os.fork()):
        at = 0
        try:
            resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
            _load(tree, mutant)
            for name in names:
                ALL_CHECKS[name]()
                at += 1
        finally:
            os._exit(at)
    at = max(0, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    return names[at] if at < len(names) else None


def main(wanted):
    SourceFileLoader.get_code = _get_code
    for module in MODULES:
        import_module(module)
    lines = {name: _lines_run(check) for name, check in ALL_CHECKS.items()}
    gc.disable()  # it would touch, and so copy, every page of a fork
    excused = set(EXCUSED.read_text().splitlines())
    outcomes = Counter()
    for module in (name for name in MODULES if any(part in name for part in wanted or [""])):
        names = [n for n in ALL_CHECKS if n == "limits" or any(m == module for m, _ in lines[n])]
        names = names if len(names) > 1 else list(ALL_CHECKS)
        _dependants(module)
        for index, (tree, mutant) in enumerate(mutants(module)):
            if not index:
                # The same steps without a change must pass, or every mutant would seem noticed.
                assert not first_failure(tree, mutant._replace(node=ast.Constant(0)), names[:4])
            if str(mutant) in excused:
                outcomes["excused"] += 1
                continue
            # A function's line is left to the checks that run it. The last to notice goes first.
            order = [name for name in names if (module, mutant.node.lineno) in lines[name]]
            if mutant.scope in bounds.LIMITS.get(module.removeprefix("caster."), ()):
                order = ["limits"]
            if failed := first_failure(tree, mutant, order or names):
                names.insert(0, names.pop(names.index(failed)))
            else:
                print(mutant, flush=True)
            outcomes["noticed" if failed else "unnoticed"] += 1
        print(f"# up to {module}: {dict(outcomes)}", flush=True)
    return outcomes["unnoticed"] > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
