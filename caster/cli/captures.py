"""A capture of any kind as epochs, for the commands that read one."""

from collections.abc import Iterator
from contextlib import contextmanager

from caster.capture.rtcm import rtcm_chunks
from caster.cli.files import note, read_chunks
from caster.stream import Epoch, EpochReader, read_epochs


@contextmanager
def read_capture(name: str, reader: EpochReader) -> Iterator[Iterator[Epoch]]:
    """Damage after a good start is reported and skipped. `reader` has the counts afterwards."""
    with read_chunks(name) as chunks:
        rtcm = rtcm_chunks(chunks, lambda damage: note(f"{name}: skipped damage: {damage}"))
        yield read_epochs(rtcm, reader)


def note_skipped(name: str, reader: EpochReader) -> None:
    framer = reader.framer
    if framer.skipped_bytes or framer.bad_frames:
        note(
            f"{name}: skipped {framer.skipped_bytes:,} bytes outside valid messages, "
            f"with {framer.bad_frames:,} damaged message(s)"
        )
