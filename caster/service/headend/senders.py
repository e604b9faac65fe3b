"""A station's ways out. Each has an encoder of its own, since each thins and packs differently."""

import zlib
from dataclasses import replace

from caster.air.addresses import stagger
from caster.air.fitting import Fit
from caster.air.format2 import wrapping_size
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import MAX_PACKET, CodecSettings
from caster.config import StationConfig
from caster.gnss.geodesy import Ecef, to_geodetic
from caster.links import Mount
from caster.links.mqtt.publisher import Health, Publisher
from caster.links.mqtt.session import Connector
from caster.service.needs import Trial
from caster.service.supervision import Supervised
from caster.service.transmission import Transmission
from caster.stream import Epoch
from caster.transform.slips import SlipKeeper


class Sender:
    """Encodes, and sends the packets nowhere: a head end with no channel still shows their size."""

    def __init__(self, mount: Mount) -> None:
        self._mount = mount  # knows the station's name, position and station messages
        self._primed = False
        self._unheard = False
        self._slips = SlipKeeper()
        self._settings: CodecSettings | None = None
        self._encoder: EpochEncoder | None = None

    def configure(self, config: StationConfig, address: int | None) -> None:
        """The encoder goes on undisturbed unless its own settings change."""
        place = zlib.crc32(config.name.encode()) if address is None else address
        settings = self._fitted(replace(config.codec, stagger=stagger(place)))
        former, self._settings = self._settings, settings
        if former is None or replace(former, max_satellites=settings.max_satellites) != settings:
            self.restart()
        elif self._encoder:
            self._encoder.limit_satellites(settings.max_satellites)

    def restart(self) -> None:
        """Forget every anchor."""
        assert self._settings is not None
        self._encoder, self._primed = EpochEncoder(self._settings), False

    def send(self, epoch: Epoch, now: float) -> int:
        """Gives the size of the packets."""
        self._slips.watch(epoch)
        return self._offer(epoch, now)

    def skip(self, epoch: Epoch) -> None:
        """This epoch is left out, so the next one takes its slips and station messages along."""
        self._slips.watch(epoch)
        self._primed = False

    def anchor_ages(self) -> dict[str, float]:
        return self._encoder.anchor_ages() if self._encoder else {}

    def dropped(self, now: float) -> int:
        return 0

    def is_off_air(self, now: float) -> bool:
        return False

    def fit(self) -> Fit | None:
        return None

    def faults(self, now: float) -> list[str]:
        refusal = self._encoder and self._encoder.refusal()
        return [refusal] if refusal else []

    async def close(self) -> None:
        self._encoder = None

    def _offer(self, epoch: Epoch, now: float) -> int:
        return sum(map(len, self._encode(epoch, now)))

    def _fitted(self, settings: CodecSettings) -> CodecSettings:
        return settings

    def _note_audience(self, *, present: bool) -> None:
        """Updates would lean on anchors that reached nobody; a new start sends them all at once."""
        if present and self._unheard:
            self.restart()
        self._unheard = not present

    def _encode(self, epoch: Epoch, now: float, *, spare: bool = False) -> list[bytes]:
        assert self._encoder is not None
        epoch = replace(epoch, messages=tuple(self._slips.show(epoch.messages, epoch.time)))
        if not self._primed:
            # A new encoder must learn what the base may not send again for a long time.
            earlier = [m for m in self._mount.station_messages() if m not in epoch.messages]
            epoch, self._primed = replace(epoch, messages=(*earlier, *epoch.messages)), True
        return [packet.data for packet in self._encoder.encode(epoch, now, spare=spare)]


class ChannelSender(Sender):
    def __init__(self, mount: Mount, transmission: Transmission) -> None:
        super().__init__(mount)
        self._name = mount.name
        self._transmission = transmission
        self._located: Ecef | None = None

    def configure(self, config: StationConfig, address: int | None) -> None:
        assert address is not None
        super().configure(config, address)
        self._transmission.add(self._name, address, config.priority)
        self._located = None

    def restart(self) -> None:
        super().restart()
        self._transmission.multiplexer.forget_held(self._name)

    def skip(self, epoch: Epoch) -> None:
        super().skip(epoch)
        self._transmission.multiplexer.forget_held(self._name)

    def _offer(self, epoch: Epoch, now: float) -> int:
        multiplexer, position = self._transmission.multiplexer, self._mount.summary.position
        if position is not None and position != self._located:
            self._located = position
            multiplexer.locate(self._name, to_geodetic(position))
        self._note_audience(present=self._transmission.has_audience)
        assert self._encoder and self._settings
        multiplexer.attach(self._name, self._encoder, self._settings.max_satellites)
        self._transmission.measure(self._name, epoch, self._new_trial, now)
        return self._transmission.offer(
            self._name, epoch, lambda admitted, spare: self._encode(admitted, now, spare=spare), now
        )

    def _new_trial(self) -> Trial:
        twin = Sender(self._mount)
        twin._settings = self._settings
        twin.restart()
        return twin._encode

    def is_off_air(self, now: float) -> bool:
        return self._transmission.is_off_air(self._name, now)

    def fit(self) -> Fit | None:
        fitter = self._transmission.multiplexer.fitter(self._name)
        return fitter.fit if fitter else None

    def dropped(self, now: float) -> int:
        return self._transmission.dropped(self._name, now)

    def faults(self, now: float) -> list[str]:
        return super().faults(now) + self._transmission.faults(self._name, now)

    async def close(self) -> None:
        self._transmission.remove(self._name)

    def _fitted(self, settings: CodecSettings) -> CodecSettings:
        return self._transmission.channel.fitted(settings)


class BrokerSender(Sender):
    def __init__(self, mount: Mount, connector: Connector, health: Health) -> None:
        super().__init__(mount)
        self.publisher = Publisher(connector, mount.name, health)
        self._task = Supervised(self.publisher.run, station=mount.name, link="mqtt")
        self._priority = 0
        self._wanted: int | None = None
        self._unsent = 0

    def configure(self, config: StationConfig, address: int | None) -> None:
        super().configure(config, address)
        self._priority, self._wanted = config.priority, config.address

    def _offer(self, epoch: Epoch, now: float) -> int:
        self._note_audience(present=self.publisher.status.connected)
        # The load of the far channels is not known here, and the repeats are small.
        packets, position = self._encode(epoch, now, spare=True), self._mount.summary.position
        if packets and not self.publisher.publish(packets, self._priority, self._wanted, position):
            self._unsent += 1
            return 0
        return sum(map(len, packets))

    def dropped(self, now: float) -> int:
        return self._unsent + self.publisher.status.dropped

    def faults(self, now: float) -> list[str]:
        faults = super().faults(now)
        status = self.publisher.status
        if not status.connected and status.error:
            faults.append(f"not published: {status.error}")
        if rivals := self.publisher.rivals():
            faults.append(f"name conflict: another head end, on {', '.join(rivals)}, publishes it")
        return faults

    async def close(self) -> None:
        await self._task.stop()

    def _fitted(self, settings: CodecSettings) -> CodecSettings:
        """Any mux may add its own key's counter and tag."""
        room = MAX_PACKET - wrapping_size(keyed=True)
        return replace(settings, max_packet=min(settings.max_packet, room))
