"""A channel on the air: its clock, its outputs, and the account of what it drops."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import structlog

from caster.air.broadcast import Broadcast2, Identity
from caster.air.channels import Channel, DarcChannel, RadioChannel
from caster.air.fitting import Fit
from caster.air.multiplexer import Encode
from caster.config import DarcConfig, RadioConfig
from caster.darc import Network
from caster.links import Peer, Url
from caster.links.peer import MAX_BACKLOG
from caster.service.backpressure import Backpressure
from caster.service.health import why_no_transmitter
from caster.service.identity import IdentityKeeper
from caster.service.meters import HISTORY_SECONDS, RATE_WINDOW
from caster.service.modulation import Modulation
from caster.service.needs import Needs, Trial, remedy
from caster.service.parts import OutputLinks
from caster.service.status import ChannelStatus
from caster.service.supervision import Alarm, every_second
from caster.stream import Epoch

ChannelConfig = DarcConfig | RadioConfig

_OPENING_WAIT = 0.5  # seconds
_DROP_LOG_INTERVAL = 60.0  # seconds, while the same stations go on losing epochs
_FIT_LOG_INTERVAL = 300.0  # seconds

_log = structlog.get_logger()


@dataclass(slots=True)
class _Account:
    sent: int = 0
    dropped: int = 0
    unlogged: int = 0
    dropped_at: float | None = None
    priority: int = 0
    need: float | None = None  # the share of the channel that all its epochs would take
    waiting_since: float | None = None  # its first drop since an epoch of it went out
    sent_at: float = -math.inf
    off_air: bool = False
    fit: Fit | None = None  # as last logged
    fit_logged_at: float = -math.inf

    def is_dropping(self, now: float) -> bool:
        return self.dropped_at is not None and now - self.dropped_at < RATE_WINDOW


class Transmission:
    def __init__(self, section: ChannelConfig, keeper: IdentityKeeper) -> None:
        self._section = section
        self._keeper = keeper
        self._identity = identity = keeper.identity
        self.kind: Literal["darc", "radio"]
        self.channel: Channel
        self._modulation: Modulation | None = None
        self._radios: Backpressure | None = None
        if isinstance(section, DarcConfig):
            network = section.network.build() if section.network else Network()
            self.kind = "darc"
            self.channel = DarcChannel(section.frame, section.share, network, identity)
            if section.signal == "mpx":
                self._modulation = Modulation(section, self._send)
        else:
            self.kind = "radio"
            self.channel = section.link.channel(identity)
            self._radios = Backpressure(self.channel.multiplexer.medium.capacity)
        self.multiplexer = self.channel.multiplexer
        self._outputs = OutputLinks(self.kind)
        self._accounts: dict[str, _Account] = {}
        self._needs = Needs(self.multiplexer.medium)
        self._overload: str | None = None
        self._no_transmitter: str | None = None  # as last logged
        self._dropped = 0
        self._logged_at = 0.0
        self._loads: deque[float] = deque(maxlen=HISTORY_SECONDS)
        self._delays: deque[float] = deque(maxlen=RATE_WINDOW)
        self._begun = False
        self._clock = Alarm(self._deadline, self._transmit, channel=self.kind)
        self._accounting = every_second(self._account, channel=self.kind)

    @classmethod
    async def follow(
        cls, running: "Transmission | None", section: ChannelConfig | None, keeper: IdentityKeeper
    ) -> "Transmission | None":
        """The same one, if only outputs or the key have changed. A new one waits for `begin`."""
        if running and (section is None or not running._is_channel_of(section, keeper.identity)):
            await running.stop()
            keeper.begin_broadcast()
            running = None
        if section is not None:
            running = running or cls(section, keeper)
            running._use_key(keeper.identity)
            await running._use_outputs(section.outputs)
        return running

    def begin(self) -> None:
        """Once its stations are added: rovers would forget those missing from a directory."""
        if self._identity and not self._begun:
            network, keyed = self._identity.network, bool(self._identity.key)
            _log.info("sending air format 2", channel=self.kind, network=network, keyed=keyed)
        self._begun = True
        self._wake()

    async def stop(self) -> None:
        self._clock.stop()
        await self._accounting.stop()
        if self._modulation:
            await self._modulation.stop()
        await self._outputs.keep_only([])

    def add(self, name: str, address: int, priority: int) -> None:
        """Put a station on the air, or change one that is."""
        self.multiplexer.add(name, address, priority)
        self._accounts.setdefault(name, _Account()).priority = priority
        self._needs.forget(name)
        self._wake()

    def remove(self, name: str) -> None:
        self.multiplexer.remove(name)
        self._accounts.pop(name, None)
        self._needs.forget(name)
        self._wake()

    def offer(self, name: str, epoch: Epoch, encode: Encode, now: float) -> int:
        """Gives the size of the packets, which is 0 if the channel has no room for the epoch."""
        size = self.multiplexer.offer(name, epoch, encode, now)
        self._wake()
        return size

    def measure(self, name: str, epoch: Epoch, new_trial: Callable[[], Trial], now: float) -> None:
        """Before each `offer`, to learn what a thinned station needs."""
        if self._accounts[name].is_dropping(now) and not self.multiplexer.medium.fits:
            self._needs.add(name, epoch, new_trial, now)
        else:
            self._needs.forget(name)

    def forward(self, name: str, packets: Sequence[bytes], now: float) -> None:
        self.multiplexer.forward(name, packets, now)
        self._wake()

    def _wake(self) -> None:
        if self._begun:
            self._clock.update()

    @property
    def has_audience(self) -> bool:
        return any(output.peers for output in self._outputs)

    def dropped(self, name: str, now: float) -> int:
        report = self.multiplexer.report(name, now)
        return report.thinned_epochs + report.dropped_epochs

    def faults(self, name: str, now: float) -> list[str]:
        if self._radios and (too_slow := self._radios.faults(now)):
            return too_slow
        if not self._accounts[name].is_dropping(now):
            return []
        what = "the station is off the air" if self.is_off_air(name, now) else "not all of them fit"
        if (need := self._accounts[name].need) is not None:
            what += f"; it needs {need:.0%} of the channel"
        return [f"epochs dropped on the {self.kind} channel: {what}"]

    def is_off_air(self, name: str, now: float) -> bool:
        account = self._accounts[name]
        if not account.is_dropping(now):
            return False
        return account.off_air or self.multiplexer.report(name, now).shed

    def why_blocked(self) -> str | None:
        links = [output.status for output in self._outputs]
        if not links or any(link.state in ("connected", "listening") for link in links):
            return None
        return f"no {self.kind} output is open: {links[0].error or 'connecting'}"

    def warnings(self) -> list[str]:
        warnings = self._radios.faults(time.monotonic()) if self._radios else []
        if lost := self._modulation.dropped_blocks if self._modulation else 0:
            warnings.append(f"the modulator fell behind, and {lost} blocks were dropped")
        warnings += [
            f"the link is too narrow for a useful fix: {name} gets {fitter.fit}"
            for name in self._accounts
            if (fitter := self.multiplexer.fitter(name)) and fitter.is_too_narrow
        ]
        if missing := why_no_transmitter(self.kind, self._outputs.status()):
            warnings.append(missing)
        return warnings

    def status(self, now: float) -> ChannelStatus:
        medium, identity = self.multiplexer.medium, self._identity
        needs, dropping = self._known_needs(), self._dropping(now)
        status = ChannelStatus(
            network=identity.network if identity else None,
            key_fingerprint=identity.key.fingerprint if identity and identity.key else None,
            kind=self.kind,
            frame=self._section.frame if isinstance(self._section, DarcConfig) else None,
            capacity=round(8 * medium.unit_bytes * medium.capacity),
            load=round(self.multiplexer.load(now), 3),
            load_history=list(self._loads),
            delay=round(max(self._delays, default=0.0), 3),
            epochs_dropped=self._dropped,
            dropping=dropping,
            demand=round(sum(needs.values()), 3) if len(needs) == len(self._accounts) else None,
            needs={name: round(need, 3) for name, need in needs.items()},
            overload=self._overload if dropping else None,
            links=self._outputs.status(),
        )
        if isinstance(channel := self.channel, RadioChannel):
            status.air_time = round(channel.air_time.share(now), 5)
            status.duty_cycle = channel.duty_cycle / 100 if channel.duty_cycle < 100 else None
        return status

    def _is_channel_of(self, section: ChannelConfig, identity: Identity | None) -> bool:
        ours, theirs = (
            each and (each.network, not each.key) for each in (self._identity, identity)
        )
        same_section = {**dict(section), "outputs": None} == {
            **dict(self._section),
            "outputs": None,
        }
        return same_section and ours == theirs

    def _use_key(self, identity: Identity | None) -> None:
        broadcast, changed = self.multiplexer.broadcast, identity != self._identity
        if changed and identity and identity.key and isinstance(broadcast, Broadcast2):
            self._identity = identity
            broadcast.change_key(identity.key)
            self.multiplexer.announce()
            _log.info("key changed", channel=self.kind, fingerprint=identity.key.fingerprint)

    async def _use_outputs(self, urls: Sequence[Url]) -> None:
        await self._outputs.keep_only(urls)
        backlog = self._modulation.max_backlog if self._modulation else MAX_BACKLOG
        await self._outputs.open(urls, backlog, self._greet)
        if not self._begun:
            await self._await_outputs()

    async def _await_outputs(self) -> None:
        """Or the first epochs, which hold all the anchors, would leave before a port is open."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_OPENING_WAIT):
                for output in self._outputs:
                    await output.tried.wait()

    def _greet(self, _: Peer) -> None:
        """A rover that has just connected need not wait for the next directory."""
        self.multiplexer.announce()
        self._wake()

    def _deadline(self) -> float:
        return max(self.channel.deadline, self._radios.deadline if self._radios else -math.inf)

    def _may_send(self, now: float) -> bool:
        if self._radios is None:
            return True
        return now >= self.channel.deadline and self._radios.may_send(self._outputs.peers, now)

    def _transmit(self, now: float) -> None:
        stage = self._modulation or self._radios
        # The wall clock is only passed on, for the service channel and for beacons.
        while self._may_send(now) and (data := self.channel.poll(now, self._keeper.utc())):
            (stage.send if stage else self._send)(data)
            now = time.monotonic()

    def _send(self, data: bytes) -> None:
        for output in self._outputs:
            output.send(data)

    def _dropping(self, now: float) -> list[str]:
        return [name for name, one in self._accounts.items() if one.is_dropping(now)]

    def _known_needs(self) -> dict[str, float]:
        return {name: one.need for name, one in self._accounts.items() if one.need is not None}

    def _account(self, now: float) -> None:
        delay, news, thinned = 0.0, False, self._needs.shares(now)
        for name, account in self._accounts.items():
            report = self.multiplexer.report(name, now)
            dropped = report.thinned_epochs + report.dropped_epochs
            if report.sent_epochs != account.sent:
                delay = max(delay, report.delay)
                # A stray epoch does not bring a station back.
                account.off_air &= now - account.sent_at >= RATE_WINDOW
                account.sent_at, account.waiting_since = now, None
            if dropped > account.dropped:
                since = account.dropped_at
                news |= since is None or now - since > _DROP_LOG_INTERVAL
                self._dropped += dropped - account.dropped
                account.unlogged += dropped - account.dropped
                account.dropped_at, account.waiting_since = now, account.waiting_since or now
                account.off_air |= now - account.waiting_since >= RATE_WINDOW
            account.sent, account.dropped = report.sent_epochs, dropped
            self._log_fit(name, account, now)
            # Until its next epoch, a station that has just been thinned is not among those.
            distorted = report.thinned_epochs and account.is_dropping(now)
            account.need = thinned.get(name, None if distorted else report.demand)
        overload, self._overload = self._overload, self._find_overload(now)
        news |= overload is None and self._overload is not None
        self._log_transmitter()
        held = self.channel.held if isinstance(self.channel, RadioChannel) else 0.0
        self._delays.append(delay and delay + held)
        self._loads.append(round(self.multiplexer.load(now), 3))
        if news or now - self._logged_at >= _DROP_LOG_INTERVAL:
            self._log_drops(now)

    def _find_overload(self, now: float) -> str | None:
        accounts, needs = self._accounts, self._known_needs()
        if not self._dropping(now) or len(needs) < len(accounts):
            return None
        priorities = {name: one.priority for name, one in accounts.items()}
        return remedy(needs, priorities, self.multiplexer.room)

    def _log_fit(self, name: str, account: _Account, now: float) -> None:
        """A new interval at once, and a new number of satellites now and then."""
        fitter = self.multiplexer.fitter(name)
        if fitter is None or (fit := fitter.fit) is None or fit == account.fit:
            return
        same_interval = account.fit is not None and account.fit.interval == fit.interval
        if same_interval and now - account.fit_logged_at < _FIT_LOG_INTERVAL:
            return
        account.fit, account.fit_logged_at = fit, now
        if fitter.is_too_narrow:
            _log.warning(f"the link is too narrow for a useful fix: sending {fit}", station=name)
        else:
            _log.info(f"sending {fit}", station=name)

    def _log_transmitter(self) -> None:
        missing = why_no_transmitter(self.kind, self._outputs.status())
        if missing and not self._no_transmitter:
            _log.warning(missing)
        elif self._no_transmitter and not missing:
            _log.info(f"the {self.kind} channel has a transmitter")
        self._no_transmitter = missing

    def _log_drops(self, now: float) -> None:
        counts = [f"{name}: {one.unlogged}" for name, one in self._accounts.items() if one.unlogged]
        if counts:
            detail = {"overload": self._overload} if self._overload else {}
            _log.warning(
                "the channel is full; dropping epochs", channel=self.kind, dropped=counts, **detail
            )
            self._logged_at = now
            for account in self._accounts.values():
                account.unlogged = 0
