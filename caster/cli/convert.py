"""`caster convert`: between RTCM, RINEX and Compact RINEX."""

from typing import Annotated, Literal

import typer


def command(
    source: Annotated[
        str,
        typer.Argument(metavar="IN", help="RTCM, RINEX or Compact RINEX; also gzip, bzip2 or .Z."),
    ],
    target: Annotated[
        str,
        typer.Argument(
            metavar="OUT",
            help="Its name picks the format: .rtcm3, .rnx or .24o, .crx or .24d; each also .gz. "
            "- is RINEX, or RTCM 3 with --ssr.",
        ),
    ],
    date: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD",
            help="The day of the first epoch, for RTCM without ephemerides. "
            "For RTCM 2, add the hour: 2024-03-01T13.",
        ),
    ] = None,
    ssr: Annotated[
        Literal["igs", "rtcm"] | None,
        typer.Option(help="Translate state-space corrections to IGS SSR or to RTCM SSR."),
    ] = None,
    ssr_reference: Annotated[
        Literal["apc", "com"] | None,
        typer.Option(help="State that the orbits are those of the antenna or the centre of mass."),
    ] = None,
    salvage: Annotated[
        bool, typer.Option("--salvage", help="Keep what can be read of a damaged file.")
    ] = False,
) -> None:
    """Convert between RTCM, RINEX and Compact RINEX."""
    from caster.cli.conversion import Conversion

    Conversion(target, date, ssr, ssr_reference, salvage).run(source)
