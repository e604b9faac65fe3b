"""Test signals straight from the definition of the subcarrier. Nothing here uses our modem."""

import numpy as np

RATE = 228_000


def msk(data, rate=RATE, level=0.04, ppm=0.0, phase=0.0, delay=0.0):
    """Unfiltered, from a transmitter whose clock is `ppm` fast. `delay` is in bits."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    turned = np.concatenate([[0], np.cumsum(np.where(bits, np.pi / 2, -np.pi / 2))])
    seconds = np.arange(int((len(bits) + delay) * rate / 16_000 / (1 + ppm / 1e6))) / rate
    seconds = seconds * (1 + ppm / 1e6) - delay / 16_000
    keyed = np.interp(seconds * 16_000, np.arange(len(turned)), turned)
    return level * np.cos(2 * np.pi * 76_000 * seconds + keyed + phase) * (seconds >= 0)


def noise(count, eb_n0_db, rate=RATE, level=0.04, seed=1):
    bit_energy = level**2 / 2 / 16_000
    density = bit_energy / 10 ** (eb_n0_db / 10)
    return np.random.default_rng(seed).normal(0, np.sqrt(density * rate / 2), count)


def programme(count, rate=RATE, difference=0.35, seed=2):
    """A loud stereo multiplex with audio up to 15 kHz, the pilot, and RDS."""
    turn = 2 * np.pi * np.arange(count) / rate
    mono = 0.2 * np.sin(440 * turn) + 0.15 * np.sin(14_900 * turn)
    side = difference * (np.sin(1_000 * turn) + np.sin(15_000 * turn + 1)) / 2
    symbols = np.random.default_rng(seed).choice([-1, 1], int(count / rate * 1187.5) + 1)
    rds = 0.05 * symbols[(turn * 1187.5 / (2 * np.pi)).astype(int)] * np.sin(1187.5 * turn)
    pilot = 0.09 * np.sin(19_000 * turn)
    return mono + pilot + side * np.sin(38_000 * turn) + rds * np.sin(57_000 * turn)


def pcm(signal):
    return np.rint(np.clip(signal, -1, 1) * 32767).astype("<i2").tobytes()


def samples(data):
    return np.frombuffer(data, "<i2") / 32767
