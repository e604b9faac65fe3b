"""The Dockerfile and the Compose file, as far as they go without an engine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.installing import install, new_environment
from tests.support import CASTER, ROOT, free_port, missing, program, run_caster

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
OURS = [name for name, service in SERVICES.items() if "build" in service]


def stages():
    """For each stage, the arguments of its instructions by their names."""
    text = re.sub(r"\s*\\\n\s*", " ", (ROOT / "Dockerfile").read_text())
    found = []
    for name, arguments in re.findall(r"^([A-Z]+) (.*)$", text, re.MULTILINE):
        if name == "FROM":
            found.append({})
        found[-1].setdefault(name, []).append(arguments)
    return found


def mounted_config(name):
    """The file that a Compose service's command reads."""
    mounts = dict(volume.split(":")[1::-1] for volume in SERVICES[name]["volumes"])
    return DEPLOY / mounts[SERVICES[name]["command"][1]]


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_until(condition, *processes):
    while not condition():
        assert all(process.poll() is None for process in processes)
        time.sleep(0.1)


def stations(port):
    try:
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/api/v1/status") as reply:
            return json.load(reply)["stations"]
    except OSError:
        return []


def test_hadolint_passes():
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    hadolint = shutil.which("hadolint", path=path) or missing("the program hadolint")
    linted = subprocess.run([hadolint, ROOT / "Dockerfile"], capture_output=True, check=False)
    assert linted.returncode == 0, linted.stdout


def test_the_image_installs_starts_and_is_healthy(tmp_path):
    build, final = stages()
    assert not final["USER"][0].startswith(("0", "root"))
    admitted = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    (source := tmp_path / "src").mkdir()
    for name in (name for line in build["COPY"] for name in line.split()[:-1]):
        assert name in admitted
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    *options, wanted = shlex.split(build["RUN"][0].partition("pip install")[2])
    extras = re.findall(r"\w+", wanted)
    environment = new_environment(tmp_path / "opt", extras)
    install(environment, source, extras, options)

    name, inside = final["COPY"][-1].split()
    assert name in admitted
    port, config = free_port(), tmp_path / "config.toml"
    variables = dict(pair.split("=") for pair in final["ENV"][0].split())
    text = (ROOT / name).read_text().replace(f":{variables['HEALTH_PORT']}", f":{port}")
    config.write_text(text.replace("0.0.0.0", "127.0.0.1").replace(":7600", f":{free_port()}"))
    variables.update(PATH=f"{environment}/bin", STATE_DIRECTORY=tmp_path, HEALTH_PORT=str(port))
    start = json.loads(final["ENTRYPOINT"][0]) + json.loads(final["CMD"][0])
    start[start.index(inside)] = config
    check = json.loads(final["HEALTHCHECK"][0].partition(" CMD ")[2])

    def health():
        return subprocess.run(check, env=variables, capture_output=True, check=False).returncode

    with running(start, env=variables, cwd=tmp_path) as process:
        wait_until(lambda: any(station["bytes_out"] for station in stations(port)), process)
        assert health() == 0
    assert (process.returncode, health()) == (0, 1)


@pytest.mark.parametrize("name", OURS)
def test_each_compose_config_passes_the_check(name):
    checked = run_caster("check", mounted_config(name))
    assert checked.returncode == 0, checked.stderr
    for published in SERVICES[name]["ports"]:
        host, _, port = published.split(":")
        assert host == "127.0.0.1" and f"0.0.0.0:{port}" in checked.stdout.decode()


def test_the_compose_configs_carry_both_stations_to_the_rover(tmp_path):
    ports = {}

    def on_loopback(name, text):
        """Each container's port becomes a free local one."""

        def address(found):
            host = name if found[1] == "0.0.0.0" else found[1]
            return f"127.0.0.1:{ports.setdefault((host, found[2]), free_port())}"

        return re.sub(rf"(0\.0\.0\.0|{'|'.join(SERVICES)}):(\d+)", address, text)

    broker = (DEPLOY / SERVICES["broker"]["volumes"][0].split(":")[0]).read_text()
    port = ports["broker", re.search(r"listener (\d+)", broker)[1]] = free_port()
    broker = re.sub(r"listener \d+", f"listener {port} 127.0.0.1", broker)
    (tmp_path / "broker.conf").write_text(broker)
    commands = [[program("mosquitto"), "-c", "broker.conf"]]
    for name in OURS:
        (tmp_path / f"{name}.toml").write_text(on_loopback(name, mounted_config(name).read_text()))
        commands.append([*CASTER, SERVICES[name]["command"][0], f"{name}.toml"])

    def both_arrive():
        heard = {each["name"] for each in stations(ports["rover", "8080"]) if each["satellites"]}
        return heard == {"NORTH", "SOUTH"}

    with ExitStack() as stack:
        processes = [stack.enter_context(running(each, cwd=tmp_path)) for each in commands]
        wait_until(both_arrive, *processes)
    assert [process.returncode for process in processes] == [0] * len(commands)
