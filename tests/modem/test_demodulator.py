import random
import tracemalloc

import numpy as np
import pytest
from scipy.signal import resample_poly

from caster.darc import Receiver
from caster.modem import Demodulator
from tests.darc.air import blocks_of, messages, receive
from tests.modem.signals import RATE, msk, noise, pcm, programme

SENT = messages(50, sizes=[76])
BLOCKS = blocks_of(SENT)
DATA = b"".join(BLOCKS)
SHORT = DATA[: 36 * 12]


def demodulate(signal, rate=RATE, size=65_536):
    data, demodulator = pcm(signal), Demodulator(rate)
    pieces = [demodulator.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return b"".join(pieces) + demodulator.flush()


def lost(data):
    bodies = {data[at + 2 : at + 36] for at in range(0, len(data), 36)}
    return sum(block[2:] not in bodies for block in BLOCKS) / len(BLOCKS)


def test_any_phase_polarity_and_delay_from_the_first_block_to_the_last():
    rng = random.Random(1)
    for _ in range(20):
        signal = msk(SHORT, phase=rng.uniform(0, 7), delay=rng.choice([0, rng.uniform(0, 600)]))
        assert demodulate(signal) == demodulate(-signal) == SHORT


@pytest.mark.parametrize("size", [1, 77, 8208, 10**7])
def test_however_the_signal_is_cut(size):
    assert demodulate(msk(SHORT[:108]), size=size) == SHORT[:108]


@pytest.mark.parametrize("level", [0.001, 1])
def test_any_level(level):
    assert demodulate(msk(SHORT, level=level)) == SHORT


@pytest.mark.parametrize(
    ("rate", "ppm"), [(RATE, 100), (RATE, -200), (192_000, -100), (220_501, 100), (384_000, 0)]
)
def test_at_6_db_beside_a_loud_programme_with_a_clock_error(rate, ppm):
    signal = msk(DATA, rate, ppm=ppm, phase=2, delay=40.6)
    signal += noise(len(signal), 6, rate) + programme(len(signal), rate)
    assert lost(demodulate(signal, rate)) <= 0.005


def test_soft_decisions_reach_down_to_3_db():
    signal = msk(DATA, ppm=50)
    data = demodulate(signal + noise(len(signal), 3))
    assert lost(data) <= 0.02
    assert set(receive(data)) <= set(SENT)


@pytest.mark.parametrize("crash", [0, 0.5])
def test_a_drop_out_costs_only_its_own_blocks_and_keeps_the_count(crash):
    blocks = b"".join(blocks_of(SENT[:40], "A0"))
    signal = msk(blocks, ppm=80)
    gap = slice(4104 * 50 + 900, 4104 * 90 + 900)
    signal[gap] = np.random.default_rng(1).normal(0, crash, gap.stop - gap.start)
    data = demodulate(signal + noise(len(signal), 8))
    receiver = Receiver(in_order=True)
    assert len(data) == len(blocks)
    assert receive(data, receiver) == SENT[:40]
    assert receiver.counts.lost <= 42


@pytest.mark.parametrize("missing", [5, 2000, 16 * 4104 - 50, 16 * 4104, 16 * 4104 + 3000])
def test_samples_that_go_missing_splice_no_message(missing):
    signal = msk(DATA[: 36 * 60])
    for at in (4104 * 9 + 2000, 4104 * 10 - 900):
        received = receive(demodulate(np.delete(signal, slice(at, at + missing))))
        assert set(received) <= set(SENT)
        assert len(received) >= 10


def test_blocks_come_within_50_ms():
    data, demodulator = pcm(msk(DATA[: 36 * 40], delay=3)), Demodulator()
    blocks = 0
    for millisecond in range(len(data) // 456):
        blocks += len(demodulator.feed(data[456 * millisecond :][:456])) // 36
        assert millisecond < 100 or 18 * (blocks + 1) > millisecond - 50


@pytest.mark.parametrize("eb_n0_db", [1, 6, 20])
def test_the_quality_reading(eb_n0_db):
    signal, demodulator = msk(DATA[: 36 * 80], level=0.07, ppm=-60), Demodulator()
    demodulator.feed(pcm(signal + noise(len(signal), eb_n0_db, level=0.07)))
    assert demodulator.eb_n0_db == pytest.approx(eb_n0_db, abs=0.6)
    assert (demodulator.good_blocks > 50 and not demodulator.bad_blocks) == (eb_n0_db > 3)
    demodulator.feed(pcm(noise(2 * RATE, eb_n0_db)))
    assert demodulator.eb_n0_db is None


def test_it_starts_afresh_after_a_flush():
    demodulator = Demodulator()
    for _ in range(2):
        assert demodulator.feed(pcm(msk(SHORT)) + b"\0") + demodulator.flush() == SHORT


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["silence", "noise", "tone", "full scale", "not blocks"])
def test_other_signals_give_nothing_in_bounded_memory(kind):
    rng = random.Random(1)
    data = {
        "silence": lambda: bytes(RATE),
        "noise": lambda: rng.randbytes(RATE),
        "tone": lambda: pcm(msk(b"\xff" * 1000)),
        "full scale": lambda: b"\0\x80" * (RATE // 2),
        "not blocks": lambda: pcm(msk(rng.randbytes(1000))),
    }[kind]()
    demodulator = Demodulator()
    demodulator.feed(data)
    tracemalloc.start()
    output = b"".join(demodulator.feed(data) for _ in range(4))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert output + demodulator.flush() == b""
    assert held < 600_000


def test_through_an_fm_transmitter_and_a_receiver_as_narrow_as_rtl_fm():
    signal = msk(DATA, 4 * RATE, ppm=30)
    signal += programme(len(signal), 4 * RATE)
    carrier = np.exp(2j * np.pi * np.cumsum(75_000 * signal + 3000) / (4 * RATE))
    rng = np.random.default_rng(1)
    carrier += 0.1 * (rng.normal(size=len(carrier)) + 1j * rng.normal(size=len(carrier)))
    tuned = resample_poly(carrier, 1, 4)
    assert lost(demodulate(np.angle(tuned[1:] * tuned[:-1].conj()) / (2 * np.pi))) <= 0.01
