"""One base station at a head end, from its source's bytes to its senders."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

import structlog

from caster.analysis.soundness import Soundness, without_impossible_positions
from caster.config import StationConfig
from caster.links import Mount, NtripListener, Source
from caster.links.mqtt.session import Connector
from caster.links.url import PushUrl
from caster.service.headend.mounts import ServedStation
from caster.service.headend.senders import BrokerSender, ChannelSender, Sender
from caster.service.headend.turns import Turns
from caster.service.health import (
    HealthLog,
    describe_stream,
    has_corrections,
    overdue_after,
    stream_faults,
)
from caster.service.meters import RATE_WINDOW, Meter
from caster.service.parts import ArchivePart, Running, link_status
from caster.service.status import FitStatus, StationStatus, state_of
from caster.service.supervision import Alarm
from caster.service.transmission import Transmission
from caster.stream import Epoch, EpochReader
from caster.stream.continuity import Continuity, Verdict
from caster.stream.kinds import POSITION_NUMBERS
from caster.stream.station import WITHHELD, PositionGate
from caster.transform.preparation import Preparer

Outlet = Transmission | Connector | None

MAX_WAITING_BYTES = 16_384  # of messages that wait for the station's turn
MAX_TURN_WAIT = 1.0  # seconds, after which an epoch gives way to a newer one
UNLISTED_AFTER = 30.0  # seconds without a base, after which a mount leaves the sourcetable

# Several times the longest message of either version.
_NOT_RTCM_BYTES = 8192
_NOT_RTCM = "not RTCM"
_STARTING = "no data yet"
_SILENT = "no data: the base has been silent"

_log = structlog.get_logger()


class Station:
    def __init__(
        self, config: StationConfig, served: ServedStation, archive: ArchivePart, turns: Turns
    ) -> None:
        now = time.monotonic()
        self.config = config
        self.mount = Mount(config.name)  # what the senders get; `_served` has the clients
        self._served = served
        self.senders: dict[Outlet, Sender] = {}
        self._archive = archive
        self._turns = turns
        self._waiting: list[tuple[float, Epoch]] = []  # each with its time of arrival
        self._address: int | None = None
        self._source: Source | None = None
        self._running: Running | None = None
        self._listener: NtripListener | None = None
        self._reader = EpochReader()
        self._preparer = Preparer(config.preparation)
        self._untouched = config.untouched and Preparer(config.untouched)
        self._soundness = Soundness(config.preparation.position)
        self._continuity, self._gate = Continuity(), PositionGate()
        self._introduced = True  # the preparer and all behind it have had the station messages
        self._alarm = Alarm(lambda: self._reader.deadline, self._poll, station=config.name)
        self._health_log = HealthLog(config.name)
        self._bytes_in, self._bytes_out = Meter(now), Meter(now)
        self._prepared, self._encoded = Meter(now), Meter(now)  # bytes of RTCM
        self._epochs = self._dropped = self._faults = 0
        self._began: tuple[float, float] | None = None  # on our clock and on the stream's
        self._stream_time = 0.0
        self._heard: float | None = None  # the latest valid message
        self._useless_bytes = 0  # since then
        self._mute = False  # a connection has stood for too long without one
        self._corrected: float | None = None  # the latest observations that were passed on
        self._opened = now
        self._seen_connected = self._seen_down = now
        self._dropped_at: dict[str, float] = {}  # by reason

    async def configure(
        self,
        config: StationConfig,
        address: int | None,
        outlets: Sequence[Outlet],
        listener: NtripListener | None,
    ) -> None:
        """Only what is affected starts anew: a new priority, say, costs no epoch."""
        url, old = config.url, self.config
        listener = listener if isinstance(url, PushUrl) else None
        reopen = self._source is None or (url, listener) != (self._source.url, self._listener)
        if reopen and self._running:
            await self._running.stop()
        await self._close_senders(self.senders.keys() - set(outlets))
        self.config, self._address, self._listener = config, address, listener
        self._served.address = address
        self.senders = {
            outlet: self.senders.get(outlet) or self._sender(outlet) for outlet in outlets
        }
        for sender in self.senders.values():
            sender.configure(config, address)
        if config.source != old.source or config.preparation != old.preparation:
            self._start_over()
            self._forget_base(changed=config.source != old.source)
            self._soundness = Soundness(config.preparation.position)
        elif config.untouched != old.untouched:
            self._untouched = config.untouched and Preparer(config.untouched)
            self._served.forget(changed=False)
            self._introduced = False
        if config.source != old.source:
            self._continuity = Continuity()
        if reopen:
            self._opened = self._seen_down = time.monotonic()
            self._mute = False
            self._source = Source(url, self.feed, self._end, label=config.name, listener=listener)
            self._running = await Running.start(self._source, config.name)

    async def stop(self) -> None:
        if self._running:
            await self._running.stop()
        self._alarm.stop()
        await self._close_senders(list(self.senders))

    def feed(self, data: bytes) -> bool:
        """Bytes from the base. Says whether they completed a message."""
        now = time.monotonic()
        before = self._reader.framer.messages
        self._bytes_in.add(len(data), now)
        self._queue(self._reader.feed(data, now))
        self._alarm.update()
        useful = self._reader.framer.messages > before
        self._useless_bytes = 0 if useful else self._useless_bytes + len(data)
        if useful:
            self._heard, self._mute, self._served.mount.listed = now, False, True
        return useful

    @property
    def connected(self) -> bool:
        return self._source is not None and self._source.status.connected

    def why_silent(self, now: float) -> str | None:
        """None while RTCM is coming in. It stays the same while the link tries again and again."""
        source = self._source
        if source is None or not (self.connected or (self._mute and source.answered)):
            return self._link_error or "not connected yet"
        patience = overdue_after(self.mount.summary)
        if self._heard is not None and now - self._heard <= patience:
            return None
        overdue = self._mute or now - max(self._heard or 0.0, self._seen_down) > patience
        if self._useless_bytes >= _NOT_RTCM_BYTES or (self._useless_bytes and overdue):
            return f"{_NOT_RTCM}: the last {self._useless_bytes} bytes held no valid message"
        if overdue:
            return "; ".join(filter(None, [_SILENT, source.hint]))
        return self._link_error or _STARTING

    @property
    def _link_error(self) -> str | None:
        """It stands until a valid message comes."""
        return self._source.status.error if self._source else None

    def health(self) -> tuple[str, list[str]]:
        """For the broker. What our own channels drop is no concern of other sites."""
        reasons = self._own_reasons(time.monotonic())
        return state_of(self.connected, reasons, self._link_error is not None), reasons

    def watch(self, now: float) -> None:
        """Once a second. The source logs for itself why it is down."""
        if self.connected:
            self._seen_connected = now
            reasons = self._reasons(now)
            self._mute |= any(each.startswith((_SILENT, _NOT_RTCM)) for each in reasons)
            if _STARTING not in reasons and self._link_error is None:
                self._health_log.note(reasons)
        else:
            self._seen_down = now
            self._mute &= self._source is not None and self._source.answered
        absent = now - max(self._seen_connected, self._heard or 0.0)
        self._served.mount.listed = absent < UNLISTED_AFTER
        self._served.watch(sound=self._soundness.sound)

    def status(self, now: float) -> StationStatus:
        config, framer = self.config, self._reader.framer
        ages = next(iter(self.senders.values())).anchor_ages() if self.senders else {}
        senders = self.senders.values()
        no_room = bool(senders) and all(sender.is_off_air(now) for sender in senders)
        status = StationStatus(
            name=config.name,
            connected=self.connected,
            reasons=self._reasons(now),
            silent_for=now - (self._heard or self._opened) if self.why_silent(now) else None,
            off_air=no_room or self._link_error is not None,
            source=link_status(self._source.status) if self._source else None,
            method=config.method,
            profile=None if config.method == "iar3" else config.profile,
            priority=config.priority,
            address=self._address,
            frames_in=framer.messages,
            bytes_in=self._bytes_in.total,
            bytes_out=self._bytes_out.total,
            bit_rate_in=round(8 * self._bytes_in.rate(now)),
            bit_rate_out=round(8 * self._bytes_out.rate(now)),
            size_ratio=self._size_ratio(now),
            age=None if self._corrected is None else round(now - self._corrected, 2),
            bad_frames=framer.bad_frames,
            skipped_bytes=framer.skipped_bytes,
            epochs=self._epochs,
            epochs_dropped=self._dropped + sum(sender.dropped(now) for sender in senders),
            anchor_ages=ages,
        )
        if fit := next(filter(None, (sender.fit() for sender in senders)), None):
            status.fit = FitStatus(max_satellites=fit.satellites, interval=fit.interval)
        describe_stream(status, self.mount.summary, now)
        return status

    def _size_ratio(self, now: float) -> float | None:
        """What the filters take away counts as saved, and what the channel drops does not."""
        encoded, raw = self._encoded.rate(now), self._bytes_in.rate(now)
        if not (encoded and raw):
            return None
        return round(self._bytes_out.rate(now) / (raw * encoded / self._prepared.rate(now)), 3)

    def _reasons(self, now: float) -> list[str]:
        faults = [fault for sender in self.senders.values() for fault in sender.faults(now)]
        return self._own_reasons(now) + faults

    def _own_reasons(self, now: float) -> list[str]:
        if silence := self.why_silent(now):
            reasons = [silence]
        elif self._gate.withholding:
            reasons = [WITHHELD, *self._soundness.reasons]
        elif self._began is None:
            reasons = ["the filters let nothing pass" if self._epochs else _STARTING]
        else:
            seconds = max(now - self._began[0], self._stream_time - self._began[1])
            reasons = stream_faults(self.mount.summary, seconds, now, self._soundness)
        return reasons + [why for why, at in self._dropped_at.items() if now - at < RATE_WINDOW]

    def _sender(self, outlet: Outlet) -> Sender:
        if isinstance(outlet, Transmission):
            return ChannelSender(self.mount, outlet)
        return (
            Sender(self.mount) if outlet is None else BrokerSender(self.mount, outlet, self.health)
        )

    async def _close_senders(self, outlets: Iterable[Outlet]) -> None:
        for outlet in outlets:
            await self.senders.pop(outlet).close()

    def _start_over(self) -> None:
        self._preparer = Preparer(self.config.preparation)
        for sender in self.senders.values():
            sender.restart()

    def _forget_base(self, *, changed: bool) -> None:
        self.mount.forget()
        self._served.forget(changed=changed)
        self._untouched = self.config.untouched and Preparer(self.config.untouched)
        self._began, self._introduced = None, False
        if changed and self._gate.has_given_position:
            self._gate.change_base()

    def _prepare(self, epoch: Epoch, now: float) -> Epoch | None:
        """What may be passed on, under the position that went out last. Clients get it at once."""
        messages = epoch.messages
        verdict = self._continuity.judge(epoch)
        if verdict is Verdict.UNSURE:
            messages = tuple(message for message in messages if message.more is None)
        elif verdict is Verdict.OTHER:
            self._distrust_position()
        if not self._introduced:
            earlier = [each for each in self._continuity.station_messages() if each not in messages]
            messages, self._introduced = (*earlier, *messages), True
        prepared = self._preparer.apply(Epoch(messages, epoch.time))
        served = self._untouched and self._untouched.apply(Epoch(messages, epoch.time))
        messages = tuple(self._gate.admit(prepared.messages)) if prepared else ()
        if self._untouched is None:
            self._served.publish(messages, epoch.time, now)
        elif served:
            self._served.publish(served.messages, epoch.time, now)
        return Epoch(messages, epoch.time) if messages else None

    def _distrust_position(self) -> None:
        _log.warning("the ranges do not go on: this may be another base", station=self.config.name)
        preparation = self.config.preparation
        self._start_over()
        self._forget_base(changed=True)
        if POSITION_NUMBERS.isdisjoint(preparation.drop_messages):
            # The configured position was the former base's, and must not stand in for this one's.
            self._preparer = Preparer(replace(preparation, position=None))
            if untouched := self.config.untouched:
                self._untouched = Preparer(replace(untouched, position=None))

    def _poll(self, now: float) -> None:
        self._queue(self._reader.poll(now))

    def _end(self) -> None:
        self._queue(self._reader.flush())
        self._pass_on()
        self._continuity.interrupt()

    def _queue(self, epochs: list[Epoch]) -> None:
        if not epochs:
            return
        now = time.monotonic()
        self._waiting += [(now, epoch) for epoch in epochs]
        if sum(epoch.size for _, epoch in self._waiting) > MAX_WAITING_BYTES:
            # A source that is far faster than its turns come is slowed down.
            self._pass_on()
        else:
            self._turns.take(self._pass_on)

    def _pass_on(self) -> None:
        waiting, self._waiting, now = self._waiting, [], time.monotonic()
        for arrived, epoch in waiting:
            self._epochs += epoch.time != self._stream_time or not self._epochs
            self._stream_time = epoch.time
            outdated = now - arrived > MAX_TURN_WAIT and epoch.time < waiting[-1][1].time
            try:
                self._soundness.add(epoch)
                possible = without_impossible_positions(epoch.messages)
                if possible and (prepared := self._prepare(Epoch(possible, epoch.time), now)):
                    self._send(prepared, now, outdated=outdated)
            except Exception:
                self._recover(now)

    def _send(self, epoch: Epoch, now: float, *, outdated: bool) -> None:
        self._began = self._began or (now, epoch.time)
        self.mount.publish(epoch.messages)
        if has_corrections(epoch.messages):
            self._corrected = now
        size = epoch.size
        self._prepared.add(size, now)
        if outdated:
            # Encoding is most of the work, so this lets a processor that is too slow keep up.
            self._drop("epochs dropped: the processor is too slow for all the stations", now)
            for sender in self.senders.values():
                sender.skip(epoch)
        else:
            sizes = [sender.send(epoch, now) for sender in self.senders.values()]
            self._bytes_out.add(max(sizes, default=0), now)
            self._encoded.add(size * any(sizes), now)
        self._archive.add(self.config.name, epoch.messages)

    def _drop(self, reason: str, now: float) -> None:
        self._dropped += 1
        self._dropped_at[reason] = now

    def _recover(self, now: float) -> None:
        """A half-updated encoder could give wrong values, and a new one cannot."""
        self._faults += 1
        self._drop("epochs dropped by an internal fault: see the log", now)
        # The first, and then ever more rarely.
        if self._faults.bit_count() == 1:
            _log.exception("internal fault; epoch dropped", station=self.config.name)
        self._start_over()
