"""Blocks lost against noise, and the demodulator's speed."""

import time
from unittest.mock import patch

from benchmarks.curves import log_plot
from benchmarks.support import table
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS
from caster.modem import Demodulator
from tests.darc.air import blocks_of, messages
from tests.modem.signals import msk, noise, pcm, programme

EB_N0_DB = (6, 5, 4, 3, 2, 1)
BLOCKS = 2000
FILE_CHUNK, LIVE_CHUNK = 65_536, 8208


def _demodulate(signal: bytes, sent: list[bytes], chunk: int) -> tuple[int, int, float]:
    """Blocks lost, wrong blocks given as good, and the speed against real time."""
    demodulator, start = Demodulator(), time.process_time()
    pieces = [demodulator.feed(signal[at : at + chunk]) for at in range(0, len(signal), chunk)]
    data = b"".join(pieces) + demodulator.flush()
    speed = len(sent) * BLOCK_SECONDS / (time.process_time() - start)
    bodies = {data[at + 2 : at + BLOCK_BYTES] for at in range(0, len(data), BLOCK_BYTES)}
    right = sum(block[2:] in bodies for block in sent)
    return len(sent) - right, demodulator.good_blocks - right, speed


def run() -> str:
    sent = blocks_of(messages(BLOCKS // 4, sizes=[76]))
    clean = msk(b"".join(sent), ppm=100, phase=1, delay=77.3)
    clean += programme(len(clean))
    rows, soft_losses, hard_losses = [], [], []
    for eb_n0_db in EB_N0_DB:
        signal = pcm(clean + noise(len(clean), eb_n0_db, seed=eb_n0_db))
        lost, wrong, speed = _demodulate(signal, sent, FILE_CHUNK)
        *_, live_speed = _demodulate(signal, sent, LIVE_CHUNK)
        with patch("caster.modem.demodulator.decode_body", lambda symbols: None):
            hard, *_ = _demodulate(signal, sent, FILE_CHUNK)
        soft_losses.append(lost / BLOCKS)
        hard_losses.append(hard / BLOCKS)
        percents = (f"{100 * count / BLOCKS:.2f}" for count in (lost, hard))
        rows.append([eb_n0_db, *percents, wrong, f"{speed:.0f}", f"{live_speed:.0f}"])
    curves = {"Soft decisions": (EB_N0_DB, soft_losses), "Hard only": (EB_N0_DB, hard_losses)}
    labels = ("Eb/N0, dB", "Share of blocks lost")
    header = ["Eb/N0, dB", "Blocks lost, %", "Without soft decisions, %", "Wrong blocks"]
    header += ["Times real time", "Fed 18 ms at a time"]
    return log_plot("block-loss", curves, labels=labels, least=2e-4) + "\n\n" + table(header, rows)
