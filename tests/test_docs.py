"""The docs' commands, configs, code, links and limits are true.

`console` blocks need root, Docker or hardware; tests/deploy runs of them what can be run here.
"""

import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest

from caster.gnss.time import WEEK_MS
from caster.sim import SimulatedBase
from tests.support import ROOT, SHARED, free_port, program, run_caster, shared_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SERVICE = re.compile(r"caster (serve|rover|mux) ")
COMMAND = re.compile(r"^(.*<<'END'\n(?s:.*?)\nEND|.+)$", re.MULTILINE)


def blocks(language):
    return [
        pytest.param(block, id=f"{page.name}-{number}")
        for page in PAGES
        for number, block in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
        )
    ]


@pytest.fixture
def clone(tmp_path):
    """A folder like a user's clone, with a capture of their base in it."""
    folder = tmp_path / "clone"
    shutil.copytree(ROOT / "config", folder / "config", ignore=shutil.ignore_patterns("*.json"))
    shutil.copy(ROOT / "Makefile", folder)
    shutil.copy(ROOT / "pyproject.toml", folder)
    (tmp_path / "shared").symlink_to(SHARED)
    base = SimulatedBase("msm4", satellites=12)
    epochs = (base.epoch(2400 * WEEK_MS + 1000 * second) for second in range(30))
    (folder / "base.rtcm3").write_bytes(b"".join(epochs))
    return folder


def move_to_free_ports(folder):
    ports = defaultdict(free_port)
    for config in folder.glob("config/*.toml"):
        text = re.sub(
            r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[port[0]]), config.read_text()
        )
        config.write_text(text.replace("serial:///dev/", f"serial://{folder}/"))


def start(line, stack, **options):
    process = subprocess.Popen(shlex.split(line), stderr=subprocess.PIPE, text=True, **options)

    def stop():
        process.terminate()
        log = process.communicate()[1]
        assert process.returncode == 0, log

    stack.callback(stop)
    assert any('"started"' in entry for entry in process.stderr), line


@pytest.mark.parametrize("block", blocks("sh"))
def test_commands(block, clone):
    move_to_free_ports(clone)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": clone, "env": os.environ | {"PATH": path}}
    for name in re.findall(r"\.\./shared/(\S+)", block):
        shared_file(name)
    with ExitStack() as services:
        for line in COMMAND.findall(block.replace("\\\n", " ")):
            line = line if "\n" in line else line.split(" #")[0].strip()
            if SERVICE.match(line):
                start(line.removesuffix("&"), services, **options)
                continue
            if line.startswith("make "):
                # These are what runs this test, and what tests/cli/test_demo.py runs.
                line = f"{program('make')} --dry-run {line.removeprefix('make ')}"
            command = ["bash", "-o", "pipefail", "-c", line]
            result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
            assert result.returncode == 0, f"{line}\n{result.stderr}"


@pytest.mark.parametrize("block", blocks("toml"))
def test_configs(block, tmp_path):
    (tmp_path / "example.toml").write_text(block)
    result = run_caster("check", tmp_path / "example.toml")
    assert result.returncode == 0, result.stderr.decode()


@pytest.mark.parametrize("block", blocks("python"))
def test_code(block, clone):
    subprocess.run([sys.executable, "-c", block], cwd=clone, check=True)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"{page.relative_to(ROOT)}" not in readme] == []


def test_every_benchmark_has_its_figures():
    for page in PAGES:
        assert not re.search(r"<!-- bench:\w+ -->\s*<!-- /bench -->", page.read_text()), page.name


def test_the_limits_are_those_of_the_code():
    pattern = r"^\|.*?\| ([\d,.]*\d) ?(KiB|MiB)?.*\| `([\w.]+)` \|$"
    text = (ROOT / "docs/reference/limits.md").read_text()
    rows = re.findall(pattern, text, re.MULTILINE)
    assert len(rows) == text.count("` |\n") > 40
    for number, unit, constant in rows:
        stated = float(number.replace(",", "")) * {"": 1, "KiB": 1 << 10, "MiB": 1 << 20}[unit]
        assert pkgutil.resolve_name(f"caster.{constant}") == stated, constant
