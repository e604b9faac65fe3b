"""The streams that the vectors are made from. This runs on the release, with its test helpers."""

import random
from dataclasses import replace

from caster import rtcm2, ssr
from caster.rtcm2 import fkp
from caster.rtcm3 import Frame, legacy, msm, numbers
from caster.rtcm3.observations import from_msm, msm_time, to_msm
from caster.ssr.layouts import ALL_LAYOUTS
from caster.stream import Batch
from tests.codec import test_fkp, test_lossless
from tests.codec.support import START_MS, messages_of, regroup, simulated
from tests.codec.test_lossless import edited
from tests.codec.thesis import streams as thesis
from tests.ssr.streams import random_message, service


def observed(*arguments, **options):
    epochs = simulated(*arguments, **options)
    return [Batch(tuple(m for m in e.messages if m.more is not None), e.time) for e in epochs]


def every_msm(system):
    def convert(nth, message):
        if message.number != 1077:
            return []
        time = START_MS + 1000 * nth
        frames = [to_msm(from_msm(message), time, 7, kind)[0] for kind in range(1, 8)]
        base, stamp = numbers.MSM_BASE[system], msm_time(system, time)
        return [
            replace(msm.parse(frame), number=base + kind, more=kind < 7, time=stamp)
            for kind, frame in enumerate(frames, 1)
        ]

    return edited(
        simulated("msm7", 13, seed=list(numbers.MSM_BASE).index(system), satellites=5), convert
    )


def every_legacy():
    chance = random.Random(1)
    for nth in range(14):
        for number, system in numbers.LEGACY.items():
            rows = []
            for sent in (9, 3, 21) if number % 2 else (0, 7, 12)[: 3 * (nth != 6)]:
                code = 7_000_000 + 90_000 * sent + (sent - 8) * 900 * nth + nth * nth
                fields = legacy.SATELLITE_FIELDS[number]
                row = {field.name: sent % 2 for field in fields}
                row |= {fields[0].name: sent, "l1_code": code + chance.randrange(9)}
                for band in ("l1", "l2"):
                    row[f"{band}_phase"] = 40 * (code - row["l1_code"]) + chance.randrange(5)
                    row[f"{band}_lock"] = min(sent + nth, 24)
                    row[f"{band}_strength"] = 170 + chance.randrange(4)
                if (nth + sent) % 9 == 0:
                    row |= {"l2_phase": legacy.INVALID_PHASE, "l2_code": legacy.INVALID_L2_CODE}
                rows.append(row)
            time = msm_time(system, START_MS + 1000 * nth) % (1 << 27 if number > 1004 else 1 << 30)
            yield legacy.build(legacy.Legacy(number, 9, time, number != 1012, number % 16, rows))


def every_rtcm2(first, start_us=3_594_000_007, epochs=14):
    """Two types from `first` on, for both systems, both frequencies and both codes."""
    chance = random.Random(first)
    kinds = [(g, f, n) for g in (0, 1) for f in (0, 2) for n in (first, first + 1)]
    for nth in range(epochs):
        z_count, fine = divmod((start_us + 1_000_000 * nth) % 3_600_000_000, 600_000)
        for glonass, frequency, number in kinds:
            more = (glonass, frequency, number) != kinds[-1]
            data = (frequency << 22 | number % 2 * 3 << 20 | fine).to_bytes(3)
            for satellite in (9, 3, 0):
                for p_code in range(1 + (satellite == 3)):
                    moved = (satellite - 5) * 2000 * nth
                    value = {
                        18: -moved * (27 - 3 * frequency),
                        19: 1_100_000_000 + moved,
                        20: 77 << 24 | moved // 300 % (1 << 24),
                        21: 77 << 24 | moved // 900 % (1 << 16) << 8 | 250,
                    }[number] + chance.randrange(3)
                    data += bytes(
                        (more << 7 | p_code << 6 | glonass << 5 | satellite, 0xA9 + nth // 9)
                    )
                    data += (value % (1 << 32)).to_bytes(4)
            yield rtcm2.Message(number, 5, z_count, 2, data)


def disturbed(nth, message):
    """A clock that wanders and jumps, a slip, missing values, and a receiver's odd habits."""
    columns = {name: list(values) for name, values in message.columns.items()}
    wander = random.Random(nth).randrange(900)
    columns["phase"] = [value + 4 * wander for value in columns["phase"]]
    columns["code"] = [value + wander for value in columns["code"]]
    columns["strength"] = [(8 * (value * 5 // 8) + 2) // 5 for value in columns["strength"]]
    columns["whole_ms"] = [ms + (nth >= 24) for ms in columns["whole_ms"]]
    columns["phase"][0] += 4321 * (nth >= 12)
    for cell, (owner, _) in enumerate(message.cells):
        whole = 10_000 * message.columns["rough_rate"][owner] + columns["rate"][cell]
        columns["rough_rate"][owner] = int(whole / 10_000)
        columns["rate"][cell] = whole - 10_000 * columns["rough_rate"][owner]
    if nth % 7 == 3:
        columns["phase"][0] = msm.invalid(msm.FINE_PHASE)
        columns["code"][-1] = msm.invalid(msm.FINE_CODE)
        columns["rate"] = [msm.invalid(msm.RATE)] * len(columns["rate"])
    return [replace(message, columns=columns, more=0)] * (message.number == 1077)


def in_tenths(nth, message):
    strengths = [(8 * (400 + nth + at) + 2) // 5 for at in range(len(message.cells))]
    return [replace(message, columns=message.columns | {"strength": strengths})]


def with_spare_bits(_, message):
    masks = message.satellite_mask, message.signal_mask, message.cell_mask
    return [replace(message, spare_bits=(1 << -msm.field_bits(message.kind, *masks) % 8) - 1)]


def padded():
    for nth, epoch in enumerate(observed("msm4", 12, satellites=7)):
        first, *others = epoch.messages
        payload = first.payload[:-1] + bytes([first.payload[-1] | nth % 3 > 0])
        yield Frame.build(payload + bytes(nth % 5), reserved=nth % 2 * 37)
        yield Frame.build(b"\xfa\x10" + bytes([nth]) * (1021 if nth == 9 else 3), nth % 3)
        yield from others


def repeated():
    """No observations, but station messages that come once, often, and for two systems."""
    for nth in range(45):
        messages = [Frame.build(b"\x3e\xf0\x01\x03ANT\x00")] * (nth == 0)
        messages += [Frame.build(b"\xfa\x20 the same", nth % 4 == 3)]
        for glonass in (0, 1) if nth % 35 == 0 else ():
            messages += [rtcm2.Message(22, 1, nth, 0, bytes((1, 2, 3, glonass << 5, 5, 6)))]
            messages += [rtcm2.Message(24, 1, nth, 0, bytes(14) + bytes([glonass << 1]))]
        yield Batch(tuple(messages), float(nth))


def zero_filled():
    for time, message in test_fkp.wandering(2, 4):
        fields = message.data[: 8 + 7 * len(fkp.parse(message).satellites)]
        yield time, [replace(message, data=fields.ljust(len(message.data), b"\0"))]


def noisy(seed):
    pairs = zip(observed("msm4", 6, satellites=9), regroup(test_lossless.noise(seed)), strict=False)
    return [Batch(good.messages[:-1] + bad.messages, good.time) for good, bad in pairs]


def timed(pairs):
    return [Batch(tuple(messages), float(time)) for time, messages in pairs]


def streams():
    """Each has a name, epochs, and the encoder's settings."""
    for system in numbers.MSM_BASE:
        yield f"msm-{system.name.lower()}", every_msm(system), {}
    yield "legacy", regroup(every_legacy()), {}
    yield "rtcm2-18-19", regroup(every_rtcm2(18)), {}
    yield "rtcm2-early", regroup(every_rtcm2(18, 3_597_999_993, 4)), {}
    yield "rtcm2-20-21", regroup(every_rtcm2(20)), {}
    for step_ms, interval in ((100, 1), (333, 3), (5000, 60), (30_000, 60)):
        epochs = observed("msm4", 16, step_ms=step_ms, satellites=4)
        yield f"every-{step_ms}-ms", epochs, {"ids_interval": interval}
    yield "disturbed", edited(simulated("msm7", 34, satellites=22), disturbed), {}
    yield "tenths", edited(simulated("msm7", 5, satellites=3), in_tenths), {}
    epochs = edited(simulated("msm4", 12, satellites=8), with_spare_bits)
    yield "spare-bits", epochs, {"max_packet": 64}
    yield "small-packets", observed("msm7", 12, satellites=4), {"max_packet": 56}
    yield "padded", regroup(padded()), {}
    yield (
        "twice",
        edited(simulated("msm4", 5, satellites=4), lambda _, m: [replace(m, more=1), m]),
        {},
    )
    yield "repeated", list(repeated()), {}
    for seed in range(3):
        yield f"noise-{seed}", noisy(seed), {}
    chance = random.Random(1)
    every_ssr = [
        (n, [ssr.build(random_message(each, chance))]) for n, each in enumerate(ALL_LAYOUTS)
    ]
    yield "ssr-types", timed(every_ssr), {}
    yield "ssr-igs", timed(service(130, step=10, satellites=4)), {}
    yield "ssr-rtcm", timed(service(70, step=5, satellites=3, dialect="rtcm")), {}
    yield "ssr-new-week", timed(service(40, start=604_778, satellites=2)), {}
    yield "fkp", timed((time, [message]) for time, message in test_fkp.wandering(1, 12)), {}
    yield "fkp-zero-fill", timed(zero_filled()), {}
    yield "verbatim", observed("msm7", 2, satellites=9), {"method": "iar", "max_packet": 100}
    for method in thesis.METHODS:
        epochs = timed(thesis.generate(1, 13, satellites=3, rough=0.05))
        yield f"thesis-{method}", epochs, {"method": method}


def lean():
    """Each has a name, a stream's messages, and the bands to keep."""
    yield "lean-l1l2", messages_of(simulated("msm7", 24, satellites=7)), "l1l2"
    yield "lean-l1l5", messages_of(simulated("msm7", 13, satellites=7)), "l1l5"
