import io

import numpy as np
import pytest

from caster.errors import UsageError
from caster.modem import Demodulator, Modulator
from tests.darc.air import blocks_of, messages
from tests.modem.signals import RATE, msk, pcm, programme, samples

DATA = b"".join(blocks_of(messages(8)))


def modulate(size=36, **settings):
    modulator = Modulator(**settings)
    pieces = [modulator.feed(DATA[at : at + size]) for at in range(0, len(DATA), size)]
    return samples(b"".join(pieces) + modulator.flush())


def amplitude(signal):
    return np.sqrt(2 * np.mean(signal**2))


@pytest.mark.parametrize("rate", [192_000, RATE, 250_001])
def test_the_signal_is_the_formula_from_the_first_sample(rate):
    signal, ideal = modulate(rate=rate, level=0.1), msk(DATA, rate, level=0.1)
    assert len(signal) - len(ideal) == pytest.approx(rate / 1000, abs=1)
    assert amplitude(signal[: len(ideal)] - ideal) < 0.007
    assert amplitude(signal) == pytest.approx(0.1, rel=0.01)


def test_however_the_blocks_are_cut():
    assert np.abs(modulate(1) - modulate(9999)).max() < 1.1 / 32767


def test_it_stays_clear_of_rds():
    signal = modulate(level=0.1)
    power = np.abs(np.fft.rfft(signal * np.hanning(len(signal)))) ** 2
    hertz = np.fft.rfftfreq(len(signal), 1 / RATE)
    assert power[np.abs(hertz - 76_000) > 16_000].sum() / power.sum() < 1e-6


@pytest.mark.parametrize(("difference", "level"), [(0, 4), (0.02, 4), (0.0375, 7), (0.3, 10)])
def test_the_stereo_difference_steers_the_level(difference, level):
    turn = 2 * np.pi * np.arange(2 * RATE) / RATE
    tone = difference * np.sin(900 * turn) * np.sin(38_000 * turn)
    sound = pcm(programme(len(turn), difference=0) + tone)
    signal = modulate(level=None, programme=io.BytesIO(sound).read)
    subcarrier = (signal - samples(sound)[: len(signal)])[RATE // 2 :]
    assert 100 * amplitude(subcarrier) == pytest.approx(level, abs=0.2)


def test_a_changing_level_carries_the_blocks_and_the_programme_may_end_early():
    count = RATE // 2
    sound = programme(count) * (np.arange(count) // 20_000 % 2)
    signal = modulate(level=None, programme=io.BytesIO(pcm(sound)).read)
    demodulator = Demodulator()
    assert demodulator.feed(pcm(signal)) + demodulator.flush() == DATA
    assert amplitude(signal[-10_000:]) == pytest.approx(0.04, rel=0.02)


def test_overload_is_clipped_and_counted():
    modulator = Modulator(programme=lambda size: b"\xff\x7f" * (size // 2))
    assert samples(modulator.feed(DATA[:36])).min() > 0.9
    assert modulator.clipped > 1000


@pytest.mark.parametrize("settings", [{"rate": 171_000}, {"level": 0}, {"level": float("nan")}])
def test_wrong_settings(settings):
    with pytest.raises(UsageError):
        Modulator(**settings)
