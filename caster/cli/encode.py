"""`caster encode`: a capture to a packet file."""

from typing import Annotated, Literal

import typer

from caster.cli.files import note, write_file
from caster.codec.settings import MAX_PACKET, CodecSettings, Method, check_profile
from caster.errors import DataError, UsageError
from caster.transform.bands import Bands


def _items(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def command(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="RTCM 2, RTCM 3, RINEX or Compact RINEX.")
    ],
    target: Annotated[str, typer.Argument(metavar="OUT", help="The packet file to write.")],
    method: Annotated[
        Method, typer.Option(help="iar2, iar3 for RTK in the fewest bits, or one of the thesis's.")
    ] = "iar2",
    ids_interval: Annotated[
        float, typer.Option(metavar="S", help="The longest wait for a rover that tunes in.")
    ] = 10.0,
    profile: Annotated[
        Literal["lossless", "lean"], typer.Option(help="lean keeps only what RTK needs, rounded.")
    ] = "lossless",
    bands: Annotated[Bands, typer.Option(help="The two bands that iar3 and lean keep.")] = "l1l2",
    max_satellites: Annotated[
        int | None, typer.Option(metavar="N", help="For iar3: send only the best so many.")
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="S", help="Keep one epoch in so many seconds.")
    ] = None,
    max_packet: Annotated[
        int, typer.Option(metavar="BYTES", help="The longest packet.")
    ] = MAX_PACKET,
    systems: Annotated[
        str | None, typer.Option(metavar="LIST", help="Keep only these, such as GPS,Galileo.")
    ] = None,
    signals: Annotated[
        str | None, typer.Option(metavar="LIST", help="Keep only these, such as 1C,G2W.")
    ] = None,
    drop_messages: Annotated[
        str | None, typer.Option(metavar="LIST", help="Leave these out, such as 1013,4072.")
    ] = None,
    elevation_mask: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Leave out lower satellites.")
    ] = None,
) -> None:
    """Compress a capture into a packet file."""
    from caster.air.addresses import FIRST_ADDRESS
    from caster.air.packetfile import Record
    from caster.cli.captures import note_skipped, read_capture
    from caster.codec.encoder import EpochEncoder
    from caster.stream import EpochReader
    from caster.transform.preparation import PreparationSettings, Preparer, systems_named

    check_profile(method, profile)
    encoder = EpochEncoder(
        CodecSettings(method, ids_interval, max_packet, bands=bands, max_satellites=max_satellites)
    )
    dropped = _items(drop_messages) or []
    if not all(map(str.isdecimal, dropped)):
        raise UsageError(f"--drop-messages takes numbers such as 1013,4072, not {drop_messages!r}")
    preparer = Preparer(
        PreparationSettings(
            profile, bands, systems_named(_items(systems)), _items(signals),
            list(map(int, dropped)), interval, elevation_mask, ids_interval=ids_interval,
        )
    )  # fmt: skip
    reader = EpochReader()
    bytes_in = bytes_out = count = 0
    refusal = None
    with read_capture(source, reader) as epochs, write_file(target) as output:
        for epoch in epochs:
            bytes_in += epoch.size
            prepared = preparer.apply(epoch)
            for packet in encoder.encode(prepared, epoch.time) if prepared else ():
                output.write(Record(epoch.time, FIRST_ADDRESS, packet.data).line())
                bytes_out += len(packet.data)
                count += 1
            refusal = encoder.refusal() or refusal
        if refusal := encoder.refusal(ended=True) or refusal:
            raise DataError(refusal)
        if not count:
            raise DataError(f"nothing in it is left to send by {method}, with these settings")
    note_skipped(source, reader)
    note(
        f"{reader.framer.messages:,} messages of {bytes_in:,} bytes became "
        f"{count:,} packets of {bytes_out:,} bytes ({bytes_out / bytes_in:.1%})"
    )
