"""`caster decode`: a packet file to RTCM."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from caster.cli.files import note, read_chunks, write_file
from caster.errors import DataError

if TYPE_CHECKING:
    from caster.air.packetfile import Record
    from caster.codec.decoder import Counts


class _OneStation:
    """Picks one address out of a file: the wanted one, or else the first station's."""

    def __init__(self, wanted: int | None) -> None:
        self.address = wanted
        self.others: set[int] = set()

    def packets(self, records: Iterable["Record"]) -> Iterator[tuple[float, bytes]]:
        from caster.air.addresses import DIRECTORY_ADDRESS

        for t, address, data in records:
            if self.address is None and address != DIRECTORY_ADDRESS:
                self.address = address
            if address == self.address:
                yield t, data
            elif address != DIRECTORY_ADDRESS:
                self.others.add(address)

    @property
    def other_addresses(self) -> str:
        shown = sorted(self.others)[:20]
        return ", ".join(map(str, shown)) + (", …" if len(shown) < len(self.others) else "")


def _faults(counts: "Counts") -> str:
    kinds = {
        "missing": counts.lost,
        "repeated or late": counts.duplicates,
        "damaged": counts.damaged,
        "not wholly decodable": counts.undecodable,
        "in an unknown format, which a newer version may read": counts.unknown_format,
    }
    return ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)


def command(
    source: Annotated[str, typer.Argument(metavar="IN", help="A packet file.")],
    target: Annotated[str, typer.Argument(metavar="OUT", help="The RTCM file to write.")],
    address: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="The station to decode. [default: the file's first]"),
    ] = None,
) -> None:
    """Turn a packet file back into RTCM. The packets tell the method."""
    from caster.air.packetfile import PacketFileReader
    from caster.codec.decoder import MessageDecoder
    from caster.codec.replay import replay
    from caster.stream import MessageWriter

    reader, station = PacketFileReader(), _OneStation(address)
    decoder, writer = MessageDecoder(), MessageWriter()
    counts, written = decoder.counts, 0
    with read_chunks(source) as chunks, write_file(target) as output:
        for _, messages in replay(decoder, station.packets(reader.read(chunks))):
            output.write(writer.write(messages))
            written += len(messages)
        if not counts.packets:
            wanted = "a station" if address is None else f"address {address}"
            found = f"; there are packets for {station.other_addresses}" if station.others else ""
            raise DataError(f"no packet for {wanted}{found}")
        if not written and counts.damaged + counts.unknown_format >= counts.packets:
            raise DataError(f"none of its packets can be decoded: {_faults(counts)}")
    if reader.damage:
        note(f"{source}: {reader.damage}")
    if address is None and station.others:
        note(f"decoded address {station.address}; use --address for {station.other_addresses}")
    if withheld := decoder.given.withheld_messages:
        note(f"left out {withheld:,} messages of observations that came before their position")
    faults = _faults(counts)
    note(
        f"{counts.packets:,} packets gave {written:,} messages" + (f"; {faults}" if faults else "")
    )
