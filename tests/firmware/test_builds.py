"""The library builds without a warning wherever it is promised to, and keeps to its means."""

import json
import re
import tomllib

import pytest

from tests.firmware import fuzz, tables
from tests.firmware.footprint import footprint
from tests.firmware.programs import C99, FIRMWARE, SOURCES, STRICT, require, run
from tests.support import ROOT, program

RISC_V = ["-march=rv32imc", "-mabi=ilp32", "--specs=picolibc.specs"]


def test_the_tables_are_the_pythons():
    for path, text in tables.files().items():
        assert path.read_text() == text, "run `python -m tests.firmware.tables`"


def test_it_fits_a_cortex_m4_and_needs_no_heap_floats_globals_or_long_division():
    used = footprint()
    assert used.imports <= {"memcmp", "memcpy", "memmove", "memset"}
    assert used.globals == 0
    assert used.flash <= 32 << 10
    assert used.rover + used.decoder <= 6 << 10
    assert used.stack <= 1536


@pytest.mark.parametrize(
    ("compiler", "target", "language"),
    [("riscv64-unknown-elf-gcc", RISC_V, C99), ("g++", [], ["-xc++", "-std=c++11", *STRICT])],
    ids=["risc-v", "c++"],
)
def test_it_compiles_for(compiler, target, language, tmp_path):
    require(compiler, ["-c", *target], f"the libc of {compiler}", "#include <string.h>")
    run(compiler, *target, *language, "-c", *SOURCES, cwd=tmp_path)
    assert len(list(tmp_path.glob("*.o"))) == len(SOURCES)


def test_a_cmake_project_takes_it_in_and_leaves_out_keys(tmp_path):
    program("cc")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(app C)\n"
        f'add_subdirectory("{FIRMWARE}" darc)\n'
        "add_executable(app app.c)\ntarget_link_libraries(app darc_caster)\n"
    )
    (tmp_path / "app.c").write_text(
        "#include <darc_caster.h>\n#include <stdio.h>\ndarc_rover rover;\n"
        "int main(void) { puts(darc_init(&rover, &(darc_config){.key_count = 1})); }\n"
    )
    run(program("cmake"), "-B", "build", "-DDARC_WITHOUT_KEYS=ON", cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    assert run(tmp_path / "build/app") == "this build leaves out keys\n"


def test_the_manifests_have_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert json.loads((FIRMWARE / "library.json").read_text())["version"] == version
    for name in ("library.properties", "idf_component.yml"):
        assert (
            re.search(r'^version[=: "]+([\w.]+)', (FIRMWARE / name).read_text(), re.M)[1] == version
        )


def test_a_short_fuzzing_reaches_the_output_and_finds_nothing(tmp_path):
    said = run(*fuzz.command(tmp_path, "-runs=1000", "-seed=1", "-print_coverage=1"), both=True)
    covered = set(re.findall(r"^COVERED_FUNC.* (\w+) /", said, re.M))
    assert {"darc_give_epoch", "darc_unseal", "take_early", "darc_repair_body"} <= covered
