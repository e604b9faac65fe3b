"""What a link with room to spare does for a rover that tunes in and then loses a packet."""

from itertools import product

import pytest

from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.sim import SimulatedBase
from caster.stream import Epoch
from caster.stream.kinds import is_position

START_MS = 1_400_000_000_000


@pytest.mark.parametrize(("format", "satellites"), [("rtcm2", 8), ("msm4", 1)])
def test_a_position_and_observations_come_within_eleven_seconds(format, satellites):
    base, encoder = SimulatedBase(format, satellites=satellites), EpochEncoder(CodecSettings())
    epochs = [
        encoder.encode(Epoch(tuple(base.messages(START_MS + 1000 * t)), t), t, spare=True)
        for t in range(41)
    ]
    for start, lost in product(range(20, 30), range(11)):
        decoder = MessageDecoder()
        heard = [t for t in range(start, start + 11) if t != start + lost]
        messages = [m for t in heard for packet in epochs[t] for m in decoder.feed(packet.data, t)]
        assert any(map(is_position, messages))
        assert any(message.more is not None for message in messages)
