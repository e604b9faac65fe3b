"""What is said against the real captures, and how soon a fault put into one is noticed."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from benchmarks.support import DATA, recording, table
from caster.analysis.soundness import Fault, Soundness
from caster.gnss.geodesy import Ecef
from caster.gnss.system import System
from caster.rtcm3 import msm, numbers, station
from caster.stream import Epoch, Message
from caster.transform.selection import select

BASES = ("netr9-msm4", "polarx5-msm7", "oem729-msm7")
ONSET = 30.0  # s

Spoiler = Callable[[Message], Message | None]


def moved(where: Callable[[Ecef], Ecef]) -> Spoiler:
    def spoil(message: Message) -> Message:
        if message.number not in numbers.POSITIONS:
            return message
        position = station.parse_position(message)
        return station.build_position(replace(position, ecef=where(position.ecef)))

    return spoil


def shifted(metres: float) -> Spoiler:
    """To the east."""

    def east(ecef: Ecef) -> Ecef:
        x, y, z = ecef
        turn = metres / math.hypot(x, y)
        return x - turn * y, y + turn * x, z

    return moved(east)


def stamped(system: System, ms: int) -> Spoiler:
    def spoil(message: Message) -> Message:
        if numbers.MSM.get(message.number) is not system:
            return message
        parsed = msm.parse(message)
        return msm.build(replace(parsed, time=parsed.time + ms))

    return spoil


def with_satellites(count: int) -> Spoiler:
    kept = set()

    def wanted(satellite, _) -> bool:
        if len(kept) < count:
            kept.add(satellite)
        return satellite in kept

    return lambda message: message if message.more is None else select(message, wanted)


def spoiled(epochs: Iterable[Epoch], spoil: Spoiler, onset: float = ONSET) -> Iterator[Epoch]:
    for epoch in epochs:
        messages = tuple(filter(None, map(spoil, epoch.messages)))
        yield epoch if epoch.time < onset else replace(epoch, messages=messages)


def frozen(epochs: Sequence[Epoch]) -> Iterator[Epoch]:
    last = next(epoch for epoch in epochs if epoch.time >= ONSET)
    return (e if e.time < ONSET else replace(e, messages=last.messages) for e in epochs)


def first_seen(epochs: Iterable[Epoch]) -> dict[Fault, tuple[float, str]]:
    soundness, seen = Soundness(), {}
    for epoch in epochs:
        soundness.add(epoch)
        for fault, details in soundness.faults.items():
            seen.setdefault(fault, (epoch.time, details))
    return seen


def cases(epochs: Sequence[Epoch]) -> Iterator[tuple[str, Fault, Iterable[Epoch]]]:
    spoilers = [
        ("A position of 0, 0, 0", Fault.IMPOSSIBLE_POSITION, moved(lambda _: (0, 0, 0))),
        ("The position moves by 5 cm", Fault.CHANGED_POSITION, shifted(0.05)),
        ("It is 100 m off", Fault.CONTRADICTED_POSITION, shifted(100)),
        ("It is 16 km off", Fault.CONTRADICTED_POSITION, shifted(16_000)),
        ("Four satellites", Fault.FEW_SATELLITES, with_satellites(4)),
        ("GLONASS 1 s ahead", Fault.WRONG_TIME, stamped(System.GLONASS, 1000)),
        ("BeiDou 14 s ahead", Fault.WRONG_TIME, stamped(System.BEIDOU, 14_000)),
    ]
    yield from ((name, fault, spoiled(epochs, spoil)) for name, fault, spoil in spoilers)
    yield "One epoch for ever", Fault.REPEATED_EPOCH, frozen(epochs)


def real_captures() -> list[str]:
    found = (path.relative_to(DATA) for path in sorted(DATA.glob("**/*.rtcm[23]")))
    return [str(path) for path in found if path.parts[0] != "field"]


def run() -> str:
    rows: dict[str, list[str]] = {}
    for base in BASES:
        epochs = [each for each in recording(f"rtcm3/{base}.rtcm3").epochs if each.time < 300]
        for name, fault, stream in cases(epochs):
            time, _ = first_seen(stream).get(fault, (None, ""))
            rows.setdefault(name, []).append("never" if time is None else f"{time - ONSET:.0f} s")
    names = real_captures()
    alarms = [
        f"`{name}` ({fault}: {details})"
        for name in names
        for fault, (_, details) in first_seen(recording(name).epochs).items()
    ]
    header = ["Fault", *(f"`{base}`" for base in BASES)]
    return (
        f"{table(header, [[name, *row] for name, row in rows.items()])}\n\n"
        f"Alarms on the {len(names)} real captures as they are: {', '.join(alarms) or 'none'}."
    )
