"""Schemathesis makes requests from our description, and holds the replies against it."""

import asyncio
import os
import sys

import pytest

from tests.web.services import ScriptedRover, head_end, serving

CONFIG = """
# No schema can say which keys go together, or which positions are on the Earth.
[checks.positive_data_acceptance]
expected-statuses = ["2xx", "401", "403", "404", "409", "412", "422", "503"]

# A condition is checked before the body.
[checks.negative_data_rejection]
expected-statuses = ["400", "401", "403", "404", "405", "409", "412", "422"]

# Nor that one time must come before another.
[[operations]]
include-path-regex = "/(events|history)$"
checks.positive_data_acceptance.expected-statuses = ["200", "400"]

# Its 503 is an answer, not a fault.
[[operations]]
include-path = "/readyz"
checks.not_a_server_error.enabled = false
"""


def isolated_head_end(folder):
    """Takes any text for a simulated source of that length, and so calls no made-up host."""
    service = head_end(folder, token="plain")

    def simulated(change):
        async def call(name, body, check):
            if isinstance(body, dict) and isinstance(body.get("source"), str):
                body = {**body, "source": "sim://?satellites=1".ljust(len(body["source"]))}
            return await change(name, body, check)

        return call

    service.put, service.patch = simulated(service.put), simulated(service.patch)
    return service


@pytest.mark.parametrize("kind", ["head end", "rover"])
async def test_the_description_is_true(kind, tmp_path):
    service = isolated_head_end(tmp_path) if kind == "head end" else ScriptedRover()
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    examples = os.environ.get("SCHEMATHESIS_EXAMPLES", "15")
    async with serving(service) as url:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{url}/api/v1/openapi.json"),
            *("--seed", "1", "--max-examples", examples, "--checks", "all", "--no-color"),
            *("--header", "Authorization: Bearer plain", "--generation-database", "none"),
            *("--suppress-health-check", "all"),
            *(() if kind == "head end" else ("--phases", "fuzzing", "--include-method", "GET")),
            cwd=tmp_path,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        output = (await process.communicate())[0].decode()
    print(output)
    assert process.returncode == 0
    assert "passed" in output
