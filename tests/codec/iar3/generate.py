"""Writes the vectors: `python -m tests.codec.iar3.generate`. Once released, they only grow."""

import json
import random
from pathlib import Path

from caster.codec.iar3.encoder.writing import PacketWriter
from caster.codec.iar3.format import syntax, tables
from caster.codec.iar3.format.anchor import Subject, Terms
from caster.codec.iar3.format.decoder import Iar3Decoder
from caster.codec.iar3.format.syntax import Anchor, Header, Piece, Record, Updates
from caster.gnss.time import WEEK_MS
from caster.rtcm3.frame import crc24q
from tests.codec.iar3 import extremes
from tests.codec.iar3.bases import Base, encode, packets_of

VECTORS = Path(__file__).with_name("vectors")


def all_tables():
    """By the specification's names."""
    found = {}
    for name, value in vars(tables).items():
        if isinstance(value, tuple) and name.isupper():
            if value[-1] == tables.TOTAL:
                found[name] = list(value)
            elif isinstance(value[0], tuple):
                stem = "BELL" if name == "BELLS" else name
                found |= {f"{stem}[{index}]": list(table) for index, table in enumerate(value)}
    return found


def outcome(packets):
    decoder, steps = Iar3Decoder(), []
    for packet in packets:
        late, refused = decoder.tally.late, decoder.tally.refused
        rtcm = b"".join(frame.data for frame in decoder.feed(packet))
        fate = "late" if decoder.tally.late > late else "taken"
        steps.append(
            [packet.hex(), "refused" if decoder.tally.refused > refused else fate, rtcm.hex()]
        )
    return {"steps": steps, "end": b"".join(frame.data for frame in decoder.close()).hex()}


def checked(body):
    return body + crc24q(body).to_bytes(3)


def unsound():
    """A packet with a good check for each rule, by what is wrong with it."""
    header = Header(0, 5, 0, 0, 0, 1, 2, 1, 0)
    subject, terms = Subject(0, 1, 2, 10, 0, 0, False), Terms(1 << 33, 0, 0, 0, 1, 0, 0, 0, 1)
    anchor = Anchor(0, 0, 0, (9, 9), subject, terms)

    def packet(record=None, clocks=(0, 0), residuals=(0, 0), max_packet=255):
        writer = PacketWriter(header, max_packet)
        assert record is None or writer.add(record)
        writer.add_updates(Updates(0, clocks, [(syntax.BOTH, 0, *residuals)] * 2))
        return writer.finish()

    beyond = PacketWriter(header, 255)
    beyond._header = header._replace(slots=3, cursor=3)
    beyond.add(anchor)
    sound = packet(anchor)[:-3]
    limits = {
        "rate": 24,
        "curve": 19,
        "offset": 21,
        "drift": 13,
        "first_code": 13,
        "second_code": 13,
    }
    return {
        "no coded byte": checked(sound[:4]),
        "over 255 bytes": packet(Piece(Record.NOTES, 0, b"\xee" * 250, False), max_packet=999),
        "a byte too many": checked(sound + b"\0"),
        "a byte too few": checked(sound[:-1]),
        "a symbol beyond its table": checked(sound[:4] + b"\xff" * 8),
        "a rank beyond the slots": beyond.finish(),
        "one signal twice": packet(anchor._replace(subject=subject._replace(second=2))),
        "an empty piece": packet(Piece(Record.SITE, 0, b"", False)),
        "a piece beyond its text": packet(Piece(Record.SITE, 255, b"A", False)),
        "the clock": packet(clocks=(1 << 30, 0)),
        "the older clock": packet(clocks=(0, -(1 << 30))),
        "the first residual": packet(residuals=(1 << 24, 0)),
        "the second residual": packet(residuals=(0, -(1 << 24))),
    } | {
        name: packet(anchor._replace(terms=terms._replace(**{name: -(1 << bits)})))
        for name, bits in limits.items()
    }


def _stream(seconds, step_ms=1000, settings=None, **base):
    return packets_of(encode(Base(**base).epochs(seconds, step_ms), **settings or {}))


def _lossy(packets, seed):
    rng = random.Random(seed)
    kept = [copy for packet in packets for copy in [packet] * rng.choice([0, 1, 1, 1, 1, 2])]
    for at in rng.sample(range(len(kept) - 1), len(kept) // 12):
        kept[at : at + 2] = kept[at + 1], kept[at]
    return kept


def streams():
    plain = _stream(25, satellites=8)
    other = _stream(14, seed=2, satellites=5, position=(4e6, 1e6, 4.85e6))
    unplaced = _stream(6, seed=3, satellites=5, position=None)
    damaged = [plain[3][:-1] + bytes([plain[3][-1] ^ 1]), plain[3][:5]]
    troubled = {"trouble": 0.03, "clock_jumps": 0.03, "start_ms": 2300 * WEEK_MS - 20_000}
    return {
        "plain": plain,
        "joining": _stream(30, satellites=12, kind=4)[7:],
        "slips-jumps-rollover-loss": _lossy(_stream(70, satellites=8, **troubled), 1),
        "small-packets": _lossy(_stream(40, settings={"max_packet": 32}, satellites=8), 2),
        "span-0-at-5-hz": _stream(5, 200, {"ids_interval": 2}, satellites=5),
        "span-2": _lossy(_stream(50, settings={"ids_interval": 20}, satellites=5), 3),
        "span-3": _lossy(_stream(200, 5000, {"ids_interval": 60}, satellites=5), 4),
        "64-satellites": _stream(6, satellites=64),
        "msm3": _stream(5, satellites=5, kind=3),
        "runs": [*unplaced, *plain[:9], *other, plain[8], *unplaced, *plain[9:], *plain],
        "refused": [*plain[:3], *damaged, *unsound().values(), *plain[3:6]],
    } | {f"extremes-{seed}": extremes.packets(seed, 60) for seed in range(4)}


def main():
    rows = (f"{json.dumps(name)}: {json.dumps(table)}" for name, table in all_tables().items())
    (VECTORS / "tables.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for name, packets in streams().items():
        vector = outcome(packets)
        steps = ",\n".join(map(json.dumps, vector["steps"]))
        text = f'{{"steps": [\n{steps}\n], "end": "{vector["end"]}"}}\n'
        (VECTORS / f"{name}.json").write_text(text)


if __name__ == "__main__":
    main()
