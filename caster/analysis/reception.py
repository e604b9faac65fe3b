"""What a rover gets of a trial's packets, through the real decoder."""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from caster.analysis.trial import Sent, Trial
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.errors import DataError, UsageError
from caster.gnss.system import Satellite
from caster.gnss.time import Stamp
from caster.stream import Epoch, Message
from caster.stream.contents import observed

BURST_PERIOD = 30.0  # s
# The thesis's condition (section 7.1) for a receiver to go on without initialising again.
_RTK_SATELLITES = 5
_JOINS = 13
_JOIN_PATIENCE = 90.0  # s

# How many messages of an epoch hold each satellite.
_Satellites = Counter[Satellite]


@dataclass(frozen=True, slots=True)
class Loss:
    """Each packet is lost with `probability`, and all are for `burst` seconds in every 30."""

    probability: float = 0.0
    burst: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.probability <= 1:
            raise UsageError(
                f"the loss is a share from 0 to 1, such as 0.05, not {self.probability:g}"
            )
        if not 0 <= self.burst < BURST_PERIOD:
            raise UsageError(f"a burst lasts 0 to under {BURST_PERIOD:g} s, not {self.burst:g}")

    def survivor(self) -> Callable[[float], bool]:
        """Tells for one packet after another, given its time, whether it arrives."""
        rng = random.Random(self.seed)

        def survives(time: float) -> bool:
            faded = (time + BURST_PERIOD / 2) % BURST_PERIOD < self.burst
            return rng.random() >= self.probability and not faded

        return survives


@dataclass(frozen=True, slots=True)
class Availability:
    observations: float  # the share of those that were sent
    epochs: float  # the share with five whole satellites, or with all if there were fewer
    longest_outage: float  # seconds without such an epoch


def _satellites(messages: Iterable[Message]) -> _Satellites:
    found: _Satellites = Counter()
    for message in messages:
        if message.more is not None:
            with suppress(DataError):
                found.update(observed(message)[0])
    return found


def _expected(sent: Iterable[Sent]) -> dict[float, _Satellites]:
    epochs: defaultdict[float, _Satellites] = defaultdict(Counter)
    for epoch, _ in sent:
        epochs[epoch.time] += _satellites(epoch.messages)
    return {time: found for time, found in epochs.items() if found}


def _received(
    sent: Iterable[Sent], survives: Callable[[float], bool]
) -> Iterator[tuple[float, _Satellites]]:
    """Satellites as they come out, with the time of the epoch that they belong to."""
    times: dict[Stamp | None, float] = {}

    def packets() -> Iterator[tuple[float, bytes]]:
        for epoch, datas in sent:
            times.update((m.stamp, epoch.time) for m in epoch.messages if m.more is not None)
            yield from ((epoch.time, data) for data in datas if survives(epoch.time))

    for _, messages in replay(MessageDecoder(), packets()):
        for message in messages:
            if message.more is not None and message.stamp in times:
                yield times[message.stamp], _satellites([message])


def as_decoded(trial: Trial) -> Trial:
    """With the epochs that a clean link gives, for a method that chooses what it sends."""
    decoder = MessageDecoder()
    sent = [
        Sent(Epoch(tuple(m for p in packets for m in decoder.feed(p, e.time)), e.time), packets)
        for e, packets in trial.sent
    ]
    return replace(trial, sent=sent)


def availability(trial: Trial, loss: Loss) -> Availability | None:
    """None for a stream without observations."""
    expected = _expected(trial.sent)
    if not expected:
        return None
    received: defaultdict[float, _Satellites] = defaultdict(Counter)
    for time, satellites in _received(trial.sent, loss.survivor()):
        received[time] += satellites
    step = trial.duration / len(expected)
    usable = outage = longest = 0
    for time, epoch in expected.items():
        whole = sum(received[time][satellite] >= count for satellite, count in epoch.items())
        good = whole >= min(_RTK_SATELLITES, len(epoch))
        usable += good
        outage = 0 if good else outage + 1
        longest = max(longest, outage)
    arrived = sum((received[time] & epoch).total() for time, epoch in expected.items())
    total = sum(epoch.total() for epoch in expected.values())
    return Availability(arrived / total, usable / len(expected), longest * step)


def _join_time(sent: Sequence[Sent], start: int) -> float | None:
    """None if the recording ends first."""
    # The worst moment to tune in is just after an epoch has gone.
    tuned_in = sent[start - 1].epoch.time
    window = [s for s in sent[start : start + 2000] if s.epoch.time - tuned_in <= _JOIN_PATIENCE]
    expected = _expected(window)
    received: defaultdict[float, _Satellites] = defaultdict(Counter)
    for time, satellites in _received(window, lambda _: True):
        received[time] += satellites
        if time in expected and received[time] >= expected[time]:
            return time - tuned_in
    return None


def join_time(trial: Trial) -> float | None:
    """The longest wait, of several tries, from tuning in to an epoch with every satellite."""
    sent = trial.sent
    times = [s.epoch.time for s in sent]
    usual = trial.duration / len(set(times)) if times else 0.0
    starts = [n for n in range(1, len(sent) * 3 // 4) if 0 < times[n] - times[n - 1] <= 1.5 * usual]
    # A stride that shares no factor with the usual IDS intervals meets each of their phases.
    stride = max(1, len(starts) // _JOINS // 30 * 30 + 1)
    waits = (_join_time(sent, start) for start in starts[::stride][:_JOINS])
    return max((wait for wait in waits if wait is not None), default=None)
