"""Head ends without I/O, stepped second by second, and what a receiver gets of them."""

from collections import defaultdict

from caster import darc
from caster.air import radio
from caster.air.broadcast import Identity
from caster.air.channels import DarcChannel, RadioChannel
from caster.air.keys import Key
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.gnss.geodesy import Geodetic
from caster.sim import SimulatedBase
from caster.stream import Epoch, MessageFramer
from tests.links.peers import START_MS

KEY, OTHER_KEY = "000102030405060708090a0b0c0d0e0f", "f" * 32
UTC = 1_800_000_000
WEST, EAST = Geodetic(50, 8, 100), Geodetic(50, 8.22, 100)


class Site:
    """One base on one channel. With no network it sends air format 1."""

    def __init__(
        self, network="NORTH", key=None, *, name="ROOF", address=256, place=WEST, link="radio",
        rate=100_000, max_frame=255, clock=0, frame="C", format="msm4", method="iar2", satellites=5,
    ):  # fmt: skip
        identity = network and Identity(network, key and Key(key))
        if link == "darc":
            self.channel = DarcChannel(frame, identity=identity)
        else:
            self.channel = RadioChannel(rate, max_frame, identity)
        self.multiplexer = self.channel.multiplexer
        self.multiplexer.add(name, address)
        self.multiplexer.locate(name, place)
        self.name, self.clock, self.sent, self.interval = name, clock, [], 1
        seed = round(100 * place.longitude)
        self._base = SimulatedBase(format, seed, position=place, satellites=satellites)
        self._settings = self.channel.fitted(CodecSettings(method))
        self.restart_encoder()

    def restart_encoder(self):
        self._encoder = EpochEncoder(self._settings)

    def second(self, second):
        """What it writes to its link, piece by piece."""

        def encode(epoch, spare):
            return [packet.data for packet in self._encoder.encode(epoch, second)]

        if second % self.interval == 0:
            self.sent += (messages := self._base.messages(START_MS + 1000 * second))
            self.multiplexer.offer(self.name, Epoch(tuple(messages), second), encode, second)
        pieces, now = [], second
        while (now := max(now, self.channel.deadline)) < second + 1:
            pieces.append(self.channel.poll(now, UTC + self.clock + now))
        return list(filter(None, pieces))

    def record(self, seconds):
        return [self.second(second) for second in seconds]

    def observations(self):
        return observations(self.sent)


def observations(messages):
    return [message.with_more(False) for message in messages if message.more is not None]


def packets_in(pieces):
    return radio.RadioReceiver().feed(b"".join(pieces))


def frame(address, data):
    return radio.frame(darc.LongMessage(address, data))


class Listener:
    def __init__(self, receiver, now=0):
        self.receiver, self.now = receiver, now

    def hear(self, *recordings):
        """The recordings side by side, a second at a time. Gives each station's messages."""
        heard = defaultdict(bytes)
        for seconds in zip(*recordings, strict=True):
            for piece in (piece for pieces in seconds for piece in pieces):
                for name, data in self.receiver.feed(piece, self.now).items():
                    heard[name] += data
            self.now += 1
            for name, data in self.receiver.poll(self.now).items():
                heard[name] += data
        return defaultdict(list, {name: _messages(data) for name, data in heard.items()})

    def wait(self, seconds):
        self.hear([[]] * seconds)


def _messages(data):
    framer = MessageFramer()
    return framer.feed(data) + framer.flush()
