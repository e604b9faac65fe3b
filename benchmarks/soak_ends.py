"""The soak's two ends: bases that remember what they sent, and NTRIP clients that check it."""

import asyncio
import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from benchmarks.judge import Judge, Record, Verdict
from caster import rtcm2, rtcm3
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.observation import Observation
from caster.links.sockets import Connection
from caster.links.url import LOOPBACK, Address
from caster.ntrip.client import RefusedError, Reply, Target
from caster.ntrip.gga import build_gga
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.sim import Format, SimulatedBase
from caster.sim.ledger import Ledger, values_of
from caster.stream import Message, MessageWriter
from caster.stream.contents import observed, position_of
from caster.stream.kinds import is_descriptor, is_position, station_key
from tests.service.harness import new_port

RETRY = 0.2  # seconds between a client's calls
_RTCM2_RUN = re.compile(rb"[^\xd3]+")


class Fan:
    """A port that sends the same bytes to whoever has called."""

    def __init__(self) -> None:
        self.address = Address(LOOPBACK, new_port())
        self.url = f"tcpcli://{self.address}"
        self._callers: list[Connection] = []

    @property
    def has_callers(self) -> bool:
        return any(not caller.writer.is_closing() for caller in self._callers)

    async def serve(self, connection: Connection) -> None:
        self._callers.append(connection)
        try:
            await connection.reader.read()
        finally:
            self._callers.remove(connection)

    def send(self, data: bytes) -> None:
        for caller in self._callers:
            if not caller.writer.is_closing():
                caller.writer.write(data)

    def hang_up(self) -> None:
        for caller in self._callers:
            caller.writer.transport.abort()


@dataclass(frozen=True)
class Epoch:
    sent: float
    satellites: frozenset


class Base:
    def __init__(self, name: str, format: Format, satellites: int, seed: int, profile: str) -> None:
        """`profile` may also be "iar3", whose output a `Judge` holds against `record`."""
        self.name, self.profile = name, profile
        self.record = Record(name, iar3=True) if profile == "iar3" else None
        self.sim = SimulatedBase(format, seed, satellites=satellites)
        self.fan = Fan()
        self.station_numbers: set[int] = set()
        self._writer = MessageWriter()
        self._ledger = Ledger()
        self._epochs: dict[tuple, Epoch] = {}
        self._exact: dict[tuple, Observation] = {}

    def send(self, gps_ms: int) -> None:
        messages = self.sim.messages(gps_ms)
        observing = [message for message in messages if message.more is not None]
        satellites = frozenset(each for message in observing for each in observed(message)[0])
        self._epochs |= dict.fromkeys(map(_moment, observing), Epoch(time.monotonic(), satellites))
        awaited = is_position if self.record else station_key  # iar3 sends 1033 seldom by design
        self.station_numbers |= {message.number for message in messages if awaited(message)}
        if self.record:
            payloads = [message.payload for message in messages]
            self.record.add(gps_ms, payloads, to_ecef(self.sim.position), self.sim.station)
        else:
            self._ledger.went_in(messages)
        in_msm = (message for message in observing if message.number in numbers.MSM)
        self._exact.update(pair for message in in_msm for pair in _signals(message))
        self.fan.send(self._writer.write(messages))

    def epoch_of(self, message: Message) -> Epoch | None:
        return self._epochs.get(_moment(message))

    def judge(self, message: Message, *, after_iar3: bool) -> list[bool]:
        """For each observation in it, or for any other message as a whole: whether it is right.

        A receiver that has had the whole cycles of iar3 is shown a loss of lock.
        """
        if self.profile == "lean" and message.number in numbers.MSM:
            return [_is_rounded(each, self._exact.get(key)) for key, each in _signals(message)]
        if after_iar3 and message.number in numbers.MSM:
            return [
                (exact := self._exact.get(key)) is not None
                and each in (exact, replace(exact, lock_ms=0))
                for key, each in _signals(message)
            ]
        return [value in self._ledger for value in values_of(message)]


def _moment(message: Message) -> tuple:
    return numbers.MSM.get(message.number), message.stamp


def _signals(message: Message) -> Iterator[tuple[tuple, Observation]]:
    for each in from_msm(msm.parse(message)):
        yield (message.station, message.stamp, each.satellite, each.code), each


def _is_rounded(lean: Observation, exact: Observation | None) -> bool:
    """By the bounds in docs/how-to/planning.md, and not by the code that rounds."""
    bounds = {"pseudorange": 0.15, "phase_range": 0.0006, "strength": 1.5}
    return (
        exact is not None
        and all(abs(getattr(lean, k) - getattr(exact, k)) <= bounds[k] for k in bounds)
        and lean.lock_ms <= exact.lock_ms
        and lean.half_cycle == exact.half_cycle
    )


class _Splitter:
    """NEAREST may change the RTCM version between any two messages, and no byte may be spare."""

    def __init__(self) -> None:
        self._rtcm2, self._rtcm3 = rtcm2.Framer(), rtcm3.Framer()
        self._rest = b""

    @property
    def faults(self) -> int:
        return self._rtcm2.bad_frames + self._rtcm3.bad_frames + self._rtcm3.skipped_bytes

    def feed(self, data: bytes) -> Iterator[Message]:
        self._rest += data
        while self._rest:
            if run := _RTCM2_RUN.match(self._rest):
                size, framer = run.end(), self._rtcm2
            else:
                size, framer = 6 + int.from_bytes(self._rest[1:3]) % 1024, self._rtcm3
            if size > len(self._rest):
                return
            piece, self._rest = self._rest[:size], self._rest[size:]
            yield from framer.feed(piece)


@dataclass
class Recovery:
    """Seconds from `since` until one client had each thing again."""

    since: float
    observations: float = math.inf
    every_satellite: float = math.inf
    station_messages: float = math.inf
    numbers: set[tuple[Base, int]] = field(default_factory=set)
    _satellites: set = field(default_factory=set)

    @property
    def done(self) -> bool:
        return max(self.observations, self.every_satellite, self.station_messages) < math.inf

    def note(self, base: Base, message: Message, epoch: Epoch | None) -> None:
        seconds = time.monotonic() - self.since
        self.numbers.add((base, message.number))
        if all((base, number) in self.numbers for number in base.station_numbers):
            self.station_messages = min(self.station_messages, seconds)
        if epoch and epoch.sent >= self.since:
            self.observations = min(self.observations, seconds)
            self._satellites.update((base, each) for each in observed(message)[0])
            if all((base, each) in self._satellites for each in epoch.satellites):
                self.every_satellite = min(self.every_satellite, seconds)


class Client:
    """Calls a rover again and again. With a `place` it takes NEAREST, else its one base's mount."""

    def __init__(
        self, port: int, bases: Sequence[Base], verdict: Verdict, place: Geodetic | None = None
    ) -> None:
        self.bases, self.place = bases, place
        self.mount = "NEAREST" if place else bases[0].name
        self.recovery = Recovery(time.monotonic())
        self._address = Address(LOOPBACK, port)
        self._name, self._verdict = f"{self._address}/{self.mount}", verdict
        self._thinned: set[tuple[Base, int]] = set()

    def start_over(self, since: float) -> None:
        """All must come again, but for lean descriptors that this connection has had.

        The lean profile leaves out their repeats by design.
        """
        self.recovery = Recovery(since, numbers=set(self._thinned))

    async def run(self, version: int) -> None:
        while True:
            with suppress(OSError, RefusedError):
                await self._download(version)
            await asyncio.sleep(RETRY)

    async def _download(self, version: int) -> None:
        reader, writer = await asyncio.open_connection(*self._address)
        reply = Reply()
        self.begin()
        try:
            writer.write(Target(str(self._address), self.mount).download(version))
            while data := await reader.read(65_536):
                if self.place:
                    writer.write(f"{build_gga(self.place, time.time())}\r\n".encode())
                self.feed(reply.feed(data))
        finally:
            writer.close()
            self._thinned.clear()

    def begin(self) -> None:
        """A new stream."""
        self._splitter, self._had_iar3 = _Splitter(), False
        self._base = None if self.place else self.bases[0]
        self._id, self._latest, self._judge = None, 0.0, None

    def feed(self, data: bytes) -> None:
        faults = self._splitter.faults
        for message in self._splitter.feed(data):
            self._check(message)
        if self._splitter.faults > faults:
            self._fault("bytes that are no RTCM", data)

    def _check(self, message: Message) -> None:
        if self.place and not self._follow(message):
            self._fault("a message without its base's position before it", message)
            return
        base = self._base
        if base.record:
            self._judge = self._judge or Judge(self._name, [base.record], self._verdict)
            self._judge.take(message.payload)
            self._had_iar3 = True
            right = []
        else:
            own = message.with_station(base.sim.station) if self.place else message
            right = base.judge(own, after_iar3=self._had_iar3)
        self._verdict.counts["others" if message.more is None else "observations"] += len(right)
        if not all(right):
            self._fault(f"{right.count(False)} values that {base.name} never sent", message)
            return
        epoch = None if message.more is None else base.epoch_of(message)
        if epoch:
            if epoch.sent <= self._latest:
                self._fault("an epoch that is not after the last closed one", message)
            self._latest = self._latest if message.more else epoch.sent
        if base.profile == "lean" and is_descriptor(message):
            self._thinned.add((base, message.number))
        self.recovery.note(base, message, epoch)

    def _follow(self, message: Message) -> bool:
        """As a receiver does: observations belong to the latest position, and carry its id."""
        if position := position_of(message):
            base = min(self.bases, key=lambda b: math.dist(to_ecef(b.sim.position), position))
            if base is not self._base:
                self._verdict.counts["switches"] += self._base is not None
                self._latest, self._judge = 0.0, None
            self._base, self._id = base, message.station
        return self._base is not None and message.station in (self._id, None)

    def _fault(self, what: str, evidence: object) -> None:
        self._verdict.fault(f"{self._name}: {what}: {evidence!r}")
