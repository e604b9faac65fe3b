"""Generated RTCM 2 epochs with everything that the tables have a field for, and a few that not."""

import random

from caster import rtcm2
from caster.bits import wrap_signed
from caster.codec.settings import CodecSettings
from caster.codec.thesis import ThesisDecoder, ThesisEncoder
from caster.errors import DataError

METHODS = ("stripped", "rm", "ir", "ar", "iar")
HOUR_US = 3_600_000_000


def observations(number, frequency, time_us, rows, *, station=5, health=0, p_code=0, glonass=0):
    """`rows` gives each satellite's quality, its second status field, and its value."""
    z_count, microseconds = divmod(time_us % HOUR_US, 600_000)
    names = ("continuity_losses", "phase") if number == 18 else ("multipath", "pseudorange")
    flags = {"more": 1, "p_code": p_code, "glonass": glonass}
    items = [
        flags | {"satellite": key} | dict(zip(("quality", *names), row, strict=True))
        for key, row in rows.items()
    ]
    fields = {"frequency": frequency, "smoothing": 1, "time": microseconds}
    return rtcm2.build(rtcm2.Content(number, station, z_count, health, fields, items))


def generate(seed, count, *, step=1.0, start=100.0, satellites=8, rough=0.0):
    """Pairs of a time and an epoch. `rough` is the chance of each kind of upset."""
    chance = random.Random(seed)
    courses = {
        key: [
            # Some phases are about to overflow or to pass zero, and some satellites stand still.
            chance.choice([2**31, 0, chance.randrange(2**31)]) + chance.randint(-(10**7), 10**7),
            chance.choice([0, chance.randint(-(10**6), 10**6)]),
            chance.randint(-60, 60) * chance.randrange(2),
            0,
        ]
        for key in chance.sample(range(32), satellites)
    }
    health = clock_us = 0
    for index in range(count):
        time = index * step
        if chance.random() < 4 * rough:
            clock_us = chance.choice([0, clock_us + 1, clock_us - 1, chance.randint(-1100, 1100)])
        if chance.random() < rough:
            health = chance.randrange(8)
        rows = {carrier: {} for carrier in ((18, 0), (19, 0), (18, 2), (19, 2))}
        for key, course in courses.items():
            if chance.random() < rough:
                course[0] += chance.choice([256, 10**6])
                course[3] = (course[3] + 1) % 32
            origin, rate, acceleration, slips = course
            moved = round(rate * time + acceleration * time**2 / 2 + chance.gauss(0, 10))
            code = 1_100_000_000 + 1000 * key - round(moved * 467 / 12565)
            values = (
                (1, slips, wrap_signed(origin + moved, 32)),
                (2, 3, code + chance.randint(-20, 20)),
                (1, slips, (origin + round(moved * 60 / 77)) % 2**31),
                (2, 3, code + 300 * key - 600 + chance.randint(-20, 20)),
            )
            for carrier, value in zip(rows, values, strict=True):
                if chance.random() >= rough / 2:
                    rows[carrier][key] = value
        time_us = round((start + time) * 1e6) + clock_us
        messages = [
            observations(*carrier, time_us, dict(part), health=health, p_code=carrier[1] // 2)
            for carrier, found in rows.items()
            for part in (list(found.items())[:15], list(found.items())[15:])
            if part
        ]
        yield time, [*messages[:-1], messages[-1].with_more(False)]


def facts(messages):
    """Everything that the messages say, whichever way satellites are dealt out to them."""
    found = []
    for m in messages:
        head = m.number, m.station, m.z_count, m.health
        if m.more is None:
            found.append((*head, m.data))
            continue
        data = m.with_more(False).data
        found += [(*head, data[:3], data[at : at + 6]) for at in range(3, len(data), 6)]
    return sorted(found)


def encode(epochs, method, **settings):
    """Pairs of a time and a packet."""
    encoder = ThesisEncoder(CodecSettings(method, **settings))
    return [(time, data) for time, messages in epochs for data in encoder.encode(messages, time)]


def decode(packets):
    decoder, messages = ThesisDecoder(), []
    for time, data in packets:
        try:
            messages += decoder.feed(data, time)
        except DataError:
            continue
    return messages


def sent(epochs):
    return facts(message for _, messages in epochs for message in messages)
