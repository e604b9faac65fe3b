"""Holds what a receiver gets against what its bases sent. It reads RTCM 3 with no code of ours."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import anycrc

METRES_PER_MS = 299_792.458
WEEK_MS = 604_800_000
REMEMBERED = 60_000  # ms; an older epoch is of no use to a receiver, and counts as wrong
LONGEST_FADE = 30_000  # ms; after it a receiver has given up its ambiguities
_SMOOTHED_EPOCHS = 60

_GPS, _GALILEO, _BEIDOU = 107, 109, 112  # an MSM's number, without its last digit
_BEIDOU_LAG = 14_000
_MEGAHERTZ = {
    (_GPS, 2): 1575.42, (_GPS, 10): 1227.6, (_GPS, 23): 1176.45,
    (_GALILEO, 2): 1575.42, (_GALILEO, 15): 1207.14, (_GALILEO, 23): 1176.45,
    (_BEIDOU, 2): 1561.098, (_BEIDOU, 8): 1268.52,
}  # fmt: skip
_POSITIONS, _ANTENNA = (1005, 1006), 1008
_IAR3_FLAGS = 0xB2
_crc = anycrc.Model("CRC24-LTE-A").calc

Signal = tuple[int, int, int]  # system, satellite id and signal id
Place = tuple[int, ...]  # in 0.1 mm


class Cell(NamedTuple):
    code: float  # m
    phase: float  # m
    lock: int  # ms, at least
    half_cycle: int
    strength: float
    rate: int | None


class Msm(NamedTuple):
    time: int  # ms of the GPS week
    more: int
    flags: int
    cells: dict[Signal, Cell]


class _Bits:
    def __init__(self, payload: bytes, skip: int) -> None:
        self._value, self._left = int.from_bytes(payload), 8 * len(payload) - skip

    def one(self, width: int) -> int:
        self._left -= width
        return self._value >> self._left & (1 << width) - 1

    def many(self, count: int, width: int) -> list[int]:
        return [self.one(width) for _ in range(count)]

    def signed(self, count: int, width: int) -> list[int]:
        return [value - (value >> width - 1 << width) for value in self.many(count, width)]

    def mask(self, width: int) -> list[int]:
        return [at for at, bit in enumerate(f"{self.one(width):0{width}b}", 1) if bit == "1"]


def _number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4


def _is_msm(payload: bytes) -> bool:
    return _number(payload) // 10 in (_GPS, _GALILEO, _BEIDOU)


def _lock_ms(indicator: int, *, fine: bool) -> int:
    if not fine:
        return indicator and 16 << indicator
    doublings = max(0, indicator // 32 - 1)
    return indicator - 32 * doublings << doublings


def read_msm(payload: bytes) -> Msm:
    """MSM4 to MSM7."""
    system, kind = divmod(_number(payload), 10)
    fine, with_rates = kind >= 6, kind % 2
    bits = _Bits(payload, 24)
    time = (bits.one(30) + _BEIDOU_LAG * (system == _BEIDOU)) % WEEK_MS
    more, flags, satellites, signals = bits.one(1), bits.one(18), bits.mask(64), bits.mask(32)
    places = [divmod(at - 1, len(signals)) for at in bits.mask(len(satellites) * len(signals))]
    rows, count = len(satellites), len(places)
    whole = bits.many(rows, 8)
    bits.many(rows * with_rates, 4)
    rough = [ms + part / 1024 for ms, part in zip(whole, bits.many(rows, 10), strict=True)]
    rough_rates = bits.signed(rows * with_rates, 14)
    codes, phases = bits.signed(count, 20 if fine else 15), bits.signed(count, 24 if fine else 22)
    locks, halves = bits.many(count, 10 if fine else 4), bits.many(count, 1)
    strengths, rates = bits.many(count, 10 if fine else 6), bits.signed(count * with_rates, 15)
    cells = {
        (system, satellites[row], signals[column]): Cell(
            METRES_PER_MS * (rough[row] + codes[at] / 2 ** (29 if fine else 24)),
            METRES_PER_MS * (rough[row] + phases[at] / 2 ** (31 if fine else 29)),
            _lock_ms(locks[at], fine=fine),
            halves[at],
            strengths[at] / (16 if fine else 1),
            10_000 * rough_rates[row] + rates[at] if with_rates else None,
        )
        for at, (row, column) in enumerate(places)
    }
    return Msm(time, more, flags, cells)


def _place(payload: bytes) -> Place:
    return tuple(_Bits(payload, skip).signed(1, 38)[0] for skip in (34, 74, 114))


def _anonymous(payload: bytes) -> bytes:
    """Without the station id, which NEAREST changes."""
    return (_number(payload) << 12).to_bytes(3) + payload[3:]


def _station(payload: bytes) -> int:
    return int.from_bytes(payload[:3]) % 4096


class _Truth(NamedTuple):
    cell: Cell
    arc: object
    # A head end smooths the code over whichever epochs reach it, so the result lies between these.
    smoothed: tuple[float, float]


class Made(NamedTuple):
    """One epoch of one base."""

    time: int  # ms of GPS time
    place: Place
    signals: dict[Signal, _Truth]


@dataclass(eq=False)
class Record:
    """What was lately sent under one station's name, by whichever base.

    Values must come out exactly, but for the bounds of `lean` or `iar3` if the station uses them.
    """

    name: str
    lean: bool = False
    iar3: bool = False
    epochs: dict[int, Made] = field(default_factory=dict)  # by ms of the week
    _others: dict[bytes, int] = field(default_factory=dict)
    _arcs: dict[Signal, tuple] = field(default_factory=dict)

    def add(self, time: int, payloads: Sequence[bytes], place: Sequence[float], base: int) -> None:
        """`place` is where the antenna really is, and `base` tells the bases apart."""
        cells = {k: c for p in payloads if _is_msm(p) for k, c in read_msm(p).cells.items()}
        signals = {key: self._follow(key, cell, time, base) for key, cell in cells.items()}
        made = Made(time, tuple(round(10_000 * axis) for axis in place), signals)
        self.epochs[time % WEEK_MS] = made
        while time - (oldest := next(iter(self.epochs.values()))).time > REMEMBERED:
            del self.epochs[oldest.time % WEEK_MS]
        for payload in payloads:
            if not _is_msm(payload):
                self._others.pop(key := _anonymous(payload), None)
                self._others[key] = base
        while len(self._others) > 256:
            del self._others[next(iter(self._others))]

    def has_sent(self, payload: bytes) -> bool:
        if self.iar3 and _number(payload) == _ANTENNA:  # made of a 1033's first fields
            return any(
                _number(sent) == 1033 and sent[3:].startswith(payload[3:]) for sent in self._others
            )
        return _anonymous(payload) in self._others

    def _follow(self, key: Signal, cell: Cell, time: int, base: int) -> _Truth:
        """A base sends every second, and shows each slip by a lock time under a second."""
        arc, seen, offsets = self._arcs.get(key, (None, None, None))
        if seen != (base, time - 1000) or cell.lock < 500:
            arc, offsets = (base, time), deque(maxlen=_SMOOTHED_EPOCHS)
        offsets.append(cell.code - cell.phase)
        self._arcs[key] = arc, (base, time), offsets
        return _Truth(cell, arc, (cell.phase + min(offsets), cell.phase + max(offsets)))


@dataclass
class Verdict:
    """Of all receivers together."""

    counts: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)

    def fault(self, what: str) -> None:
        self.counts["wrong"] += 1
        if len(self.faults) < 1000:
            self.faults.append(what)


class _Given(NamedTuple):
    time: int
    truth: _Truth
    cycles: int
    lock: int


class Judge:
    """One receiver's connection, which may get the stations of these records."""

    def __init__(self, name: str, records: Sequence[Record], verdict: Verdict) -> None:
        self.name = name
        self.whole: Made | None = None  # the latest epoch that came with a position and in full
        self._records, self._verdict = records, verdict
        self._rest = b""
        self._held: tuple[Place, int] | None = None  # a position and its station id
        self._given: dict[Signal, _Given] = {}
        self._closed: tuple[Record, int] | None = None
        self._satellites: set[tuple[int, int]] = set()  # of the open epoch

    def feed(self, data: bytes) -> None:
        for payload in self._payloads(data):
            self.take(payload)

    def take(self, payload: bytes) -> None:
        if _is_msm(payload):
            self._take_msm(payload)
            return
        self._verdict.counts["others"] += 1
        if not any(record.has_sent(payload) for record in self._records):
            self._fault(f"a message {_number(payload)} that no base sent")
        if _number(payload) in _POSITIONS:
            place = _place(payload)
            self._verdict.counts["positions"] += bool(self._held and self._held[0] != place)
            self._held = place, _station(payload)

    def _payloads(self, data: bytes) -> Iterator[bytes]:
        self._rest += data
        while len(self._rest) >= (size := 6 + int.from_bytes(self._rest[1:3]) % 1024):
            frame, self._rest = self._rest[:size], self._rest[size:]
            if frame[0] != 0xD3 or _crc(frame):
                self._fault("bytes that are no RTCM")
                self._rest = b""
            else:
                yield frame[3:-3]

    def _take_msm(self, payload: bytes) -> None:
        message = read_msm(payload)
        self._verdict.counts["observations"] += len(message.cells)
        for record in self._records:
            made = record.epochs.get(message.time)
            if made and (cycles := _whole_cycles(message, made, record)) is not None:
                break
        else:
            self._fault(f"a value that no base sent at {message.time / 1000:.0f} s of the week")
            return
        if self._held:
            place, station = self._held
            if (metres := math.dist(place, made.place) / 10_000) > 0.001:
                self._fault(f"observations of {record.name} under a position {metres:.1f} m off")
            if station != _station(payload):
                self._fault("observations under another station id than the position's")
        for key, cell in message.cells.items():
            self._follow(key, _Given(made.time, made.signals[key], cycles[key], cell.lock))
        if self._closed and self._closed[0] is record and made.time <= self._closed[1]:
            self._fault(f"an epoch of {record.name} that is not after the last closed one")
        self._satellites.update(key[:2] for key in message.cells)
        if not message.more:
            if self._held and self._satellites >= {key[:2] for key in made.signals}:
                self.whole = made
            self._closed, self._satellites = (record, made.time), set()

    def _follow(self, key: Signal, new: _Given) -> None:
        """A receiver sees a slip where the lock time falls or is zero."""
        old, self._given[key] = self._given.get(key), new
        if old is None or old.truth.arc[0] != new.truth.arc[0]:
            return  # another base, which the receiver knows by its position
        slipped, gap = old.truth.arc != new.truth.arc, new.time - old.time
        if not slipped and old.cycles == new.cycles:
            return
        self._verdict.counts["slips"] += 1
        # Where the base's own stream could do no better, a lock shorter than the gap must tell.
        beyond = gap > LONGEST_FADE or (slipped and new.truth.cell.lock >= old.truth.cell.lock)
        if not (new.lock == 0 or new.lock < old.lock or (beyond and new.lock < gap)):
            what = "slip" if slipped else f"step of {new.cycles - old.cycles} cycles"
            self._fault(f"a hidden {what} on {key}: lock {old.lock} ms, {gap} ms later {new.lock}")

    def _fault(self, what: str) -> None:
        self._verdict.fault(f"{self.name}: {what}")


def _whole_cycles(message: Msm, made: Made, record: Record) -> dict[Signal, int] | None:
    """What each phase is moved by, or None unless every value is within the docs' bounds."""
    cycles = dict.fromkeys(message.cells, 0)
    for key, cell in message.cells.items():
        if key not in made.signals:
            return None
        true, _, (least, most) = made.signals[key]
        error, weaker = cell.phase - true.phase, abs(cell.strength - true.strength)
        if record.iar3 and message.flags == _IAR3_FLAGS:
            wavelength = METRES_PER_MS / 1000 / _MEGAHERTZ[key[0], key[2]]
            cycles[key] = round(error / wavelength)
            right = (
                abs(error - cycles[key] * wavelength) <= 0.001
                and least - 1 <= cell.code <= most + 1
            )
        elif record.lean:
            right = abs(error) <= 0.0006 and abs(cell.code - true.code) <= 0.15 and weaker <= 1.5
            right &= cell.lock <= true.lock
        else:
            right = cell.lock <= true.lock and cell._replace(lock=true.lock) == true
        if not right or cell.half_cycle != true.half_cycle:
            return None
    return cycles
