"""Installs the project into a new environment as a user would, but with no network."""

import subprocess
import sys
import sysconfig
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement


def new_environment(folder, extras=()):
    """A virtual environment with links to what the project requires, and to nothing else."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    for required in _requirements("darc-caster", extras):
        for top in {file.parts[0] for file in required.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(required.locate_file(top))
    return folder


def install(environment, project, extras=(), options=()):
    """Builds a wheel of the folder `project`, and installs that. Pip checks its requirements."""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    wheels = environment / "wheels"
    build = ["wheel", "--no-index", "--no-deps", "--no-build-isolation", "-w", wheels, project]
    subprocess.run([*pip, *build], check=True)
    (wheel,) = wheels.iterdir()
    wanted = f"{wheel}[{','.join(extras)}]" if extras else wheel
    target = ["--python", environment / "bin" / "python"]
    subprocess.run(
        [*pip, *target, "install", "--no-index", "--no-compile", *options, wanted], check=True
    )


def _requirements(name, extras):
    for requirement in map(Requirement, distribution(name).requires or ()):
        marker = requirement.marker
        if marker is None or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            yield distribution(requirement.name)
            yield from _requirements(requirement.name, requirement.extras)
