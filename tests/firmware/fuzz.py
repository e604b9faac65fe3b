"""Fuzzes the C decoder: `python -m tests.firmware.fuzz --seconds N`. It needs clang's libFuzzer."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from caster.air import format2
from caster.air.directory import Entry, build_pages_2
from caster.gnss.geodesy import Geodetic
from tests.firmware.air import IAR3_VECTORS, carrying, iar3_vector
from tests.firmware.programs import fuzzer

# As firmware/tests/fuzz.c reads an input.
_BLOCKS, _NAMED, _TWO_DECODERS, _KEYED = 1, 2, 4, 8
_LINK_BYTES, _PACKET, _CHECKED_PACKET, _CONTENT, _TRIMMED_CONTENT, _WAIT, _MOVE, _FLUSH = range(8)
_DIRECTORY = 15
_PACKETS = 12


class _NoCipher:
    """Suits the target's stand-in for AES."""

    def encrypt(self, nonce, content, associated, tag_size):
        return content + bytes(tag_size)


def _step(action, data, address=0):
    slices = (data[at : at + 255] for at in range(0, len(data), 255))
    return b"".join(bytes([8 * address + action, len(each)]) + each for each in slices)


def seeds():
    entries = [Entry(f"S{n}" if n else "ROOF", 256 + n, Geodetic(n, 0, 0)) for n in range(11)]
    page, salt = build_pages_2(entries, 200)[0], bytes(8)
    beacon = format2.wrap_beacon(format2.Beacon("N", True, False, salt, 9, 9), page, _NoCipher())
    for path in IAR3_VECTORS:
        packets = iar3_vector(path)[0][:_PACKETS]
        contents = [c for packet in packets if (c := format2.content_of(packet)) and len(c) < 245]
        for settings, link in ((_NAMED, "radio"), (_BLOCKS, "darc")):
            script = carrying([format2.packet_of(content) for content in contents], link)
            yield bytes([settings]) + b"".join(_step(_LINK_BYTES, data) for _, data in script)

        steps = [_step(_CONTENT, page, _DIRECTORY), _step(_MOVE, bytes(4))]
        for at, content in enumerate(contents):
            steps += _step(_TRIMMED_CONTENT, content), _step(_TRIMMED_CONTENT, content, 1)
            steps += _step(_WAIT, b"\x08\0"), _step(_MOVE, bytes([at // 4, 0, 0, 0] * 2))
        yield bytes([_TWO_DECODERS]) + b"".join(steps) + _step(_FLUSH, b"\0")

        steps = [
            _step(_PACKET, format2.wrap_keyed(_NoCipher(), salt, 7 + at + (at > 1), 256, content))
            for at, content in enumerate(contents)
        ]
        steps.insert(2, _step(_CHECKED_PACKET, beacon, _DIRECTORY))
        yield bytes([_KEYED]) + b"".join(steps)


def command(folder, *options):
    """Fills the corpus in that folder. An input that fails is saved beside it."""
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
    return [fuzzer(), f"-artifact_prefix={folder}/", "-timeout=5", *options, corpus]


def main():
    parser = argparse.ArgumentParser("python -m tests.firmware.fuzz")
    parser.add_argument("--seconds", type=int, default=60, help="default: 60")
    default = Path(tempfile.gettempdir(), "caster-fuzz", "firmware")
    parser.add_argument("--folder", type=Path, default=default, help="for the corpus and faults")
    arguments = parser.parse_args()
    options = f"-max_total_time={max(1, arguments.seconds)}", "-verbosity=0", "-print_final_stats=1"
    try:
        return subprocess.call(command(arguments.folder, *options))
    except pytest.skip.Exception as reason:
        print(f"The C decoder is not fuzzed: {reason}.", file=sys.stderr)
        return 0


if __name__ == "__main__":
    sys.exit(main())
