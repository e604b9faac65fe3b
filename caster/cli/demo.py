"""`caster demo`: the whole chain in one process, on simulated data."""

import math
from typing import Annotated

import typer

from caster.errors import UsageError


def command(
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds to run; 0 runs until Ctrl-C.")
    ] = 30,
) -> None:
    """Run simulated bases, a head end, a lossy channel and a rover, and check what comes out."""
    if not 0 <= duration < math.inf:
        raise UsageError(f"--duration must be 0 or more seconds, not {duration:g}")
    from caster.cli.demo_run import run

    run(duration)
