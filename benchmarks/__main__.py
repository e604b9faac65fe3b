"""Runs benchmarks and writes what they measure into the docs.

A page asks for the figures of `benchmarks/NAME.py` with the lines `<!-- bench:NAME -->` and
`<!-- /bench -->`. That module's `run()` returns the Markdown that goes between them.
"""

import argparse
import re
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from benchmarks.support import DATA, DOCS

_SECTION = re.compile(r"(<!-- bench:(\w+) -->\n).*?(<!-- /bench -->)", re.DOTALL)


def _rewrite(page: Path, name: str, figures: str) -> None:
    def replace(section: re.Match[str]) -> str:
        return f"{section[1]}{figures.strip()}\n{section[3]}" if section[2] == name else section[0]

    page.write_text(_SECTION.sub(replace, page.read_text()))


def main() -> None:
    pages = {
        section[2]: page
        for page in sorted(DOCS.glob("**/*.md"))
        for section in _SECTION.finditer(page.read_text())
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(pages)}")
    names = parser.parse_args().names or list(pages)
    if unknown := set(names) - set(pages):
        parser.error(f"no page in docs/ asks for {', '.join(sorted(unknown))}")
    if not DATA.is_dir():
        sys.exit("The benchmarks need the captures in ../shared/data.")
    failed = []
    for name in names:
        start = time.monotonic()
        # A fresh process for each, so that none measures another's memory.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            outcome = pool.submit(import_module(f"benchmarks.{name}").run)
        if error := outcome.exception():
            traceback.print_exception(error)
            failed.append(name)
            continue
        _rewrite(pages[name], name, figures := outcome.result())
        print(f"## {name} ({time.monotonic() - start:.0f} s)\n\n{figures}\n", flush=True)
    if failed:
        sys.exit(f"These failed, and their figures in the docs are unchanged: {', '.join(failed)}")


if __name__ == "__main__":
    main()
