"""Will these bases fit, and how well will they survive? The report of `caster analyze`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from caster import rtcm2
from caster.air.broadcast import Identity
from caster.air.channels import Channel, DarcChannel, RadioChannel, RadioLink
from caster.air.multiplexer import USABLE
from caster.analysis.airtime import air, directory_load, for_channel
from caster.analysis.reception import Availability, Loss, as_decoded, availability, join_time
from caster.analysis.trial import Recording, Trial, encode, plain_rates
from caster.codec.settings import METHODS, CodecSettings, Method
from caster.darc import FrameType, Transmitter
from caster.errors import UsageError
from caster.transform.preparation import PROFILES, Profile

_FRAMES: tuple[FrameType, ...] = ("A1", "C")
# What a radio that is too slow is tried with, in seconds. RTK suffers beyond the last.
_INTERVALS = (1.0, 2.0, 3.0, 5.0, 10.0)
# A queue that is going to overflow does so well within this many seconds.
_AIRED_SECONDS = 120.0
_OPEN_NETWORK = Identity("NETWORK")


@dataclass(frozen=True, slots=True)
class Row:
    method: str  # "rtcm" is the stream as it came
    profile: str
    bit_rate: float
    size: float  # over that of the RTCM
    blocks_per_s: float
    share: dict[FrameType, float]
    join_s: float | None = None
    availability: Availability | None = None
    bits: dict[str, float] | None = None  # the share of each purpose


@dataclass(frozen=True, slots=True)
class StationReport:
    name: str
    duration_s: float
    rows: list[Row]


@dataclass(frozen=True, slots=True)
class Plan:
    """All stations on one channel."""

    channel: str
    profile: str  # or "iar3", "fitted", or "configured": each with its own method and profile
    interval_s: float | None  # between the epochs that are kept; None for all
    load: float  # with directory, headers and padding
    fits: bool
    max_delay_s: float | None  # if it fits
    lost_epochs: int | None
    max_satellites: int | None = None  # where the radio has chosen them


@dataclass(frozen=True, slots=True)
class Report:
    loss: float
    burst_s: float
    stations: list[StationReport]
    together: list[Plan]


def _shares(blocks_per_s: float) -> dict[FrameType, float]:
    return {frame: blocks_per_s / Transmitter(frame).data_blocks_per_second for frame in _FRAMES}


def _choices(recording: Recording) -> list[tuple[Method, Profile]]:
    """The thesis's methods all carry RTCM 3 verbatim, so there one stands for all."""
    is_rtcm2 = isinstance(recording.epochs[0].messages[0], rtcm2.Message)
    exact = [method for method in METHODS if method != "iar3"]
    methods: Sequence[Method] = exact if is_rtcm2 else ("stripped", "iar2")
    return [*((method, "lossless") for method in methods), ("iar2", "lean"), ("iar3", "lossless")]


class Planner:
    """`on_step` is told of each piece of work as it begins. `identity` is a config's own."""

    def __init__(
        self,
        loss: Loss,
        on_step: Callable[[str], None] = lambda _: None,
        identity: Identity | None = None,
    ) -> None:
        self._identity = identity
        self._loss = loss
        self._on_step = on_step
        self._packets: dict[tuple[int, str, CodecSettings], list[bytes]] = {}

    def report(
        self,
        recordings: Sequence[Recording],
        *,
        configured: bool = False,
        radio: RadioLink | None = None,
    ) -> Report:
        """`configured` adds a plan with the stations' own settings."""
        self._packets.clear()
        stations = [self.station(recording) for recording in for_channel(recordings, DarcChannel())]
        ways = {"configured": list(recordings)} if configured else {}
        ways |= {profile: [r.using("iar2", profile) for r in recordings] for profile in PROFILES}
        if all(station.rows[-1].method == "iar3" for station in stations):
            ways["iar3"] = [recording.using("iar3", "lossless") for recording in recordings]
        plans = [
            self._plan(
                f"frame {frame}",
                DarcChannel(frame, identity=self._identity_for(chosen)),
                way,
                chosen,
            )
            for frame in _FRAMES
            for way, chosen in ways.items()
        ]
        if radio is not None:
            for way, chosen in ways.items():
                if self._has_room(radio, chosen):
                    plans += self._radio_plans(radio._replace(fit=False), way, chosen)
            if "iar3" in ways:
                plans.append(self._fitted_plan(radio._replace(fit=True), ways["iar3"]))
        return Report(self._loss.probability, self._loss.burst, stations, plans)

    def station(self, recording: Recording) -> StationReport:
        plain, blocks = plain_rates(recording)
        rows = [Row("rtcm", "", plain, 1.0, blocks, _shares(blocks))]
        for method, profile in _choices(recording):
            trial = self._encode(recording.using(method, profile))
            total = trial.bits.total()
            if method == "iar3":
                if trial.refusal or not total:
                    continue
                trial = as_decoded(trial)
            rows.append(
                Row(
                    method, "" if method == "iar3" else profile, trial.bit_rate,
                    trial.bit_rate / plain, trial.block_rate,
                    _shares(trial.block_rate), join_time(trial), availability(trial, self._loss),
                    {purpose: bits / total for purpose, bits in trial.bits.most_common() if bits},
                )
            )  # fmt: skip
        return StationReport(recording.name, recording.duration, rows)

    def _identity_for(self, recordings: Sequence[Recording]) -> Identity | None:
        """Air format 2, if the config has it or any of them needs it."""
        needed = any(recording.codec.method == "iar3" for recording in recordings)
        return self._identity or (_OPEN_NETWORK if needed else None)

    def _radio_channel(self, radio: RadioLink, recordings: Sequence[Recording]) -> RadioChannel:
        return radio.channel(self._identity_for(recordings))

    def _has_room(self, radio: RadioLink, recordings: Sequence[Recording]) -> bool:
        """Whether its frames hold the smallest packet of each one's method."""
        try:
            for_channel(recordings, self._radio_channel(radio, recordings))
        except UsageError:
            return False
        return True

    def _encode(self, recording: Recording) -> Trial:
        self._on_step(
            f"{recording.name}: {recording.codec.method}, {recording.preparation.profile}"
        )
        trial = encode(recording)
        self._packets[_key(recording)] = list(trial.packets)
        return trial

    def _radio_plans(
        self, radio: RadioLink, way: str, recordings: Sequence[Recording]
    ) -> Iterator[Plan]:
        """Ever longer intervals, up to the first that fits."""
        step = min(r.duration / len({epoch.time for epoch in r.epochs}) for r in recordings)
        longer = [] if way == "configured" else [i for i in _INTERVALS if i > 1.25 * step]
        for interval in [None, *longer]:
            chosen = [r.using(r.codec.method, r.preparation.profile, interval) for r in recordings]
            plan = self._plan(str(radio), self._radio_channel(radio, chosen), way, chosen, interval)
            yield plan
            if plan.fits:
                return

    def _fitted_plan(self, radio: RadioLink, recordings: Sequence[Recording]) -> Plan:
        """What the station that fares worst has at the end."""
        self._on_step(f"together: {radio}, fitted")
        channel = self._radio_channel(radio, recordings)
        names = [f"B{n:03}" for n in range(len(recordings))]
        airing = air(recordings, channel, _AIRED_SECONDS, names)
        fitters = [fitter for name in names if (fitter := channel.multiplexer.fitter(name))]
        fits = [fitter.fit for fitter in fitters if fitter.fit]
        satellites, interval = min(fits, key=lambda fit: (-fit.interval, fit.satellites))
        load = channel.air_time.share(0) / (radio.duty_cycle / 100)
        useful = not any(fitter.is_too_narrow for fitter in fitters)
        figures = airing.max_delay, airing.lost_epochs, satellites
        return Plan(str(radio), "fitted", interval, load, useful, *figures)

    def _plan(
        self,
        name: str,
        channel: Channel,
        way: str,
        recordings: Sequence[Recording],
        interval: float | None = None,
    ) -> Plan:
        medium, units = channel.multiplexer.medium, 0.0
        for recording in for_channel(recordings, channel):
            if _key(recording) not in self._packets:
                self._encode(recording)
            units += sum(map(medium.cost, self._packets[_key(recording)])) / recording.duration
        load = units / medium.capacity + directory_load(channel, len(recordings))
        if load > USABLE:
            return Plan(name, way, interval, load, False, None, None)
        self._on_step(f"together: {name}, {way}")
        airing = air(recordings, channel, _AIRED_SECONDS)
        return Plan(name, way, interval, load, True, airing.max_delay, airing.lost_epochs)


def _key(recording: Recording) -> tuple[int, str, CodecSettings]:
    return id(recording.epochs), repr(recording.preparation), recording.codec
