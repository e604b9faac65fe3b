"""Streams to encode, and a reading of what they say that does not go through the codec."""

import random
from functools import cache

from caster import rtcm2
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.rtcm3 import legacy, msm, numbers
from caster.rtcm3.observations import from_msm
from caster.sim import SimulatedBase
from caster.stream import Epoch, MessageWriter, read_epochs
from tests.support import capture

START_MS = 2300 * 604_800_000 + 345_600_000


def regroup(messages):
    return list(read_epochs([MessageWriter().write(messages)]))


@cache
def recorded(name, epochs=None):
    return list(read_epochs([capture(name)[: epochs and 3000 * epochs]]))[:epochs]


@cache
def simulated(form="msm4", epochs=40, *, seed=1, step_ms=1000, start_ms=START_MS, satellites=None):
    base = SimulatedBase(form, seed, satellites=satellites)
    return list(read_epochs(base.epoch(start_ms + step_ms * nth) for nth in range(epochs)))


def only_observations(epochs):
    return [Epoch(tuple(m for m in b.messages if m.more is not None), b.time) for b in epochs]


def messages_of(epochs):
    return [message for epoch in epochs for message in epoch.messages]


def encode(epochs, **settings):
    """Each packet's bytes, with its time."""
    encoder = EpochEncoder(CodecSettings(**{"run_id": 1} | settings))
    return [(packet.data, epoch.time) for epoch in epochs for packet in encoder.encode(epoch, 0)]


def decode(packets, decoder=None):
    decoder = decoder or MessageDecoder()
    return [m for data, time in packets for m in decoder.feed(data, time)] + decoder.flush()


def facts(messages):
    """One entry for each observation with all its values, and for each other message."""
    found = []
    for message in messages:
        key = message.number, message.station, message.stamp
        if message.more is None:
            found.append(message)
        elif isinstance(message, rtcm2.Message):
            data = message.with_more(True).data
            head = *key, message.z_count, message.health, data[:3]
            found += [(*head, data[at : at + 6]) for at in range(3, len(data), 6)]
        elif message.number in numbers.MSM:
            parsed = msm.parse(message)
            found += [(*key, parsed.flags, observation) for observation in from_msm(parsed)]
        else:
            found += [(*key, *fields.values()) for fields in legacy.parse(message).satellites]
    return found


def lose(packets, share, seed):
    chance = random.Random(seed)
    return [packet for packet in packets if chance.random() >= share]
