"""`caster encode`: a capture to a packet file."""

from typing import Annotated, Literal

import typer

from caster.cli.files import note, write_file
from caster.codec.settings import CodecSettings, Method


def command(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="RTCM 2, RTCM 3, RINEX or Compact RINEX.")
    ],
    target: Annotated[str, typer.Argument(metavar="OUT", help="The packet file to write.")],
    method: Annotated[Method, typer.Option(help="iar2, or one of the thesis's methods.")] = "iar2",
    ids_interval: Annotated[
        float, typer.Option(metavar="S", help="The longest wait for a rover that tunes in.")
    ] = 10.0,
    profile: Annotated[
        Literal["lossless", "lean"], typer.Option(help="lean keeps only what RTK needs, rounded.")
    ] = "lossless",
) -> None:
    """Compress a capture into a packet file."""
    from caster.air.addresses import FIRST_ADDRESS
    from caster.air.packetfile import Record
    from caster.cli.captures import note_skipped, read_capture
    from caster.codec.encoder import EpochEncoder
    from caster.stream import EpochReader
    from caster.transform.preparation import PreparationSettings, Preparer

    encoder = EpochEncoder(CodecSettings(method, ids_interval))
    preparer = Preparer(PreparationSettings(profile, ids_interval=ids_interval))
    reader = EpochReader()
    bytes_in = bytes_out = count = 0
    with read_capture(source, reader) as epochs, write_file(target) as output:
        for epoch in epochs:
            bytes_in += epoch.size
            prepared = preparer.apply(epoch)
            for packet in encoder.encode(prepared, epoch.time) if prepared else ():
                output.write(Record(epoch.time, FIRST_ADDRESS, packet.data).line())
                bytes_out += len(packet.data)
                count += 1
    note_skipped(source, reader)
    note(
        f"{reader.framer.messages:,} messages of {bytes_in:,} bytes became "
        f"{count:,} packets of {bytes_out:,} bytes ({bytes_out / bytes_in:.1%})"
    )
