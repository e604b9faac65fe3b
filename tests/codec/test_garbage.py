import gc

import pytest

from caster.codec.encoder import EpochEncoder
from caster.codec.iar2.encoder.group import Family
from caster.codec.settings import CodecSettings
from caster.sim import FORMATS, SimulatedBase
from caster.stream import Epoch


@pytest.mark.parametrize("format", FORMATS)
def test_a_dropped_encoder_does_not_wait_for_the_garbage_collector(format):
    def families():
        return sum(type(each) is Family for each in gc.get_objects())

    gc.disable()
    try:
        before = families()
        encoder = EpochEncoder(CodecSettings())
        encoder.encode(Epoch(tuple(SimulatedBase(format).messages(1_400_000_000_000)), 0), 0)
        assert families() > before
        del encoder
        assert families() == before
    finally:
        gc.enable()
