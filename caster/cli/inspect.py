"""`caster inspect`: what a capture holds."""

import json
from typing import Annotated

import typer


def command(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="RTCM 2, RTCM 3, RINEX or Compact RINEX.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a capture holds. RINEX is shown as the RTCM that it is replayed as."""
    from caster.analysis.inspection import Inspection
    from caster.cli.captures import read_capture
    from caster.stream import EpochReader

    reader, inspection = EpochReader(), Inspection()
    with read_capture(source, reader) as epochs:
        for epoch in epochs:
            inspection.add(epoch)
    if as_json:
        print(json.dumps(inspection.report(reader.framer), indent=2))
    else:
        print("\n".join(inspection.lines(reader.framer)))
