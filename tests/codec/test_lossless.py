"""Promise 1, and the sizes: without loss, every message comes out as it went in."""

import random
from dataclasses import replace

import pytest

from caster import rtcm2
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.envelope import OVERHEAD
from caster.codec.settings import MIN_PACKET, CodecSettings
from caster.gnss.time import DAY_MS, WEEK_MS
from caster.rtcm3 import Frame, legacy, msm, numbers
from caster.rtcm3.observations import from_msm, msm_time, to_msm
from caster.stream import Epoch, read_epochs
from tests.codec.support import (
    START_MS,
    decode,
    encode,
    messages_of,
    only_observations,
    recorded,
    regroup,
    simulated,
)
from tests.support import shared_file


def share(epochs, **settings):
    """The size of the packets over that of the messages, once they have come out the same."""
    packets = encode(epochs, **settings)
    assert decode(packets) == messages_of(epochs)
    assert max(len(data) for data, _ in packets) <= settings.get("max_packet", 255)
    return sum(len(data) for data, _ in packets) / sum(epoch.size for epoch in epochs)


def edited(epochs, edit):
    """`edit` takes an epoch's number and a parsed MSM, and gives a list of them."""
    return regroup(
        built
        for nth, epoch in enumerate(only_observations(epochs))
        for message in epoch.messages
        for built in map(msm.build, edit(nth, msm.parse(message)))
    )


@pytest.mark.parametrize("folder", ["rtcm2", "rtcm3", "odd"])
def test_every_capture(folder):
    for path in sorted(shared_file(f"data/{folder}").iterdir()):
        epochs = list(read_epochs([path.read_bytes()]))
        share(epochs)
        share(epochs[:4], max_packet=MIN_PACKET)


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("rtcm3/bd970-msm4.rtcm3", 0.34),
        ("rtcm3/ublox-msm7-mixed.rtcm3", 0.38),
        ("rtcm3/testglo-legacy.rtcm3", 0.40),
        ("rtcm3/ashtech-legacy-usno.rtcm3", 0.44),
        ("rtcm2/testglo.rtcm2", 0.16),
    ],
)
def test_size_of_the_short_captures(name, limit):
    assert share(only_observations(recorded(name))) <= limit


@pytest.mark.parametrize("kind", range(1, 8))
def test_every_msm_of_every_system(kind):
    def for_all_systems(nth, message):
        if message.number != 1077:
            return []
        (frame,) = to_msm(from_msm(message), START_MS + 1000 * nth, 7, kind)
        return [
            replace(msm.parse(frame), number=base + kind, more=base != 1130, time=time)
            for system, base in numbers.MSM_BASE.items()
            for time in [msm_time(system, START_MS + 1000 * nth)]
        ]

    assert share(edited(simulated("msm7", 22, satellites=12), for_all_systems)) < 0.7


@pytest.mark.parametrize("number", sorted(numbers.LEGACY))
def test_every_legacy_message(number):
    source = 1004 if number < 1009 else 1012
    found = messages_of(recorded("rtcm3/testglo-legacy.rtcm3")[:40])
    parsed = [legacy.parse(message) for message in found if message.number == source]
    assert share(regroup(legacy.build(replace(m, number=number, more=0)) for m in parsed)) < 0.7


def test_rtcm2_corrections_with_both_codes():
    chance = random.Random(1)

    def message(nth, number, frequency, more):
        z_count, fine = divmod(1_000_000 * nth + 7, 600_000)
        data = (frequency << 22 | fine).to_bytes(3)
        for satellite in (9, 3, 0, 21):
            for p_code in (0, 1):
                drift = (satellite - 8) * 3 * nth + chance.randrange(3)
                rest = drift % (1 << 24) if number == 20 else (drift % (1 << 16)) << 8 | satellite
                data += bytes((more << 7 | p_code << 6 | satellite, 0x21, 77)) + rest.to_bytes(3)
        return rtcm2.Message(number, 5, z_count, 0, data)

    kinds = [(20, 0, 1), (21, 0, 1), (20, 2, 1), (21, 2, 0)]
    assert share(regroup(message(nth, *kind) for nth in range(30) for kind in kinds)) < 0.25


@pytest.mark.parametrize("form", ["msm7", "rtcm2"])
@pytest.mark.parametrize(
    ("step_ms", "limit"), [(100, 0.5), (333, 0.5), (2000, 0.55), (5000, 0.8), (30_000, 1.0)]
)
def test_epoch_intervals(form, step_ms, limit):
    assert share(only_observations(simulated(form, 30, step_ms=step_ms, satellites=8))) < limit


@pytest.mark.parametrize("form", ["msm4", "rtcm2"])
def test_a_rollover_of_week_and_hour_restarts_nothing(form):
    usual = share(simulated(form, 40, start_ms=2301 * WEEK_MS - 60_000))
    assert share(simulated(form, 40, start_ms=2301 * WEEK_MS - 20_000)) < usual + 0.05


def test_glonass_midnight():
    def as_glonass(nth, message):
        day, ms = divmod(DAY_MS + 1000 * (nth - 15), DAY_MS)
        return [replace(message, number=1084, time=day << 27 | ms, more=0)] * (
            message.number == 1074
        )

    assert share(edited(simulated(), as_glonass)) < 0.7


def test_a_base_that_restarts_with_other_values_at_the_same_times():
    epochs = regroup(messages_of(simulated(epochs=15) + simulated(epochs=15, seed=1025)))
    assert share(epochs) < 0.65


def test_gaps():
    epochs = simulated(epochs=130, satellites=8)
    assert share(epochs[:12] + epochs[15:30:2] + epochs[118:]) < 0.7


def test_clock_jumps_slips_and_invalid_values():
    def disturb(nth, message):
        columns = {name: list(values) for name, values in message.columns.items()}
        if nth >= 20:
            columns["whole_ms"] = [ms + 1 for ms in columns["whole_ms"]]
        if nth >= 12:
            columns["phase"][0] = (columns["phase"][0] + 4321) // 2 * 2
        if nth % 7 == 3:
            columns["phase"][0] = msm.invalid(msm.FINE_PHASE)
            columns["code"][-1] = msm.invalid(msm.FINE_CODE)
            columns["rough_rate"][1] = msm.invalid(msm.ROUGH_RATE)
            columns["whole_ms"][2] = msm.INVALID_WHOLE_MS
        return [replace(message, columns=columns)]

    assert share(edited(simulated("msm7"), disturb)) < 0.65


@pytest.mark.parametrize("more", [0, 1])
def test_bases_that_close_every_message_or_none(more):
    assert share(edited(simulated(), lambda _, message: [replace(message, more=more)])) < 0.55


def test_a_message_that_comes_twice_in_an_epoch():
    assert share(edited(simulated(), lambda _, m: [replace(m, more=1), m])) < 0.55


def test_reserved_bits_padding_and_other_frames_among_the_observations():
    messages = []
    for nth, epoch in enumerate(only_observations(simulated())):
        first, second, *others = epoch.messages
        messages += [Frame.build(first.payload + bytes(nth % 5), reserved=nth % 2)]
        messages += [Frame.build(b"\xfa\x10" + bytes([nth]) * (1021 if nth == 9 else 3))]
        messages += [Frame.build(second.payload + b"\x01" * (nth % 9 == 4)), *others]
    assert share(regroup([*messages, Frame.build(b"")])) < 0.6


def noise(seed):
    """Observation messages that are well formed, with random values in random cells."""
    chance = random.Random(seed)
    for nth in range(12):
        for more in (1, 1, 0):
            number = chance.choice(sorted(numbers.OBSERVATIONS)[seed % 5 :: 12])
            system, length = numbers.OBSERVATIONS[number], chance.randrange(900)
            if number in numbers.LEGACY:
                satellites = [
                    {
                        f.name: chance.getrandbits(f.width - 1)
                        for f in legacy.SATELLITE_FIELDS[number]
                    }
                    for _ in range(length % 32)
                ]
                yield legacy.build(legacy.Legacy(number, 1, 1000 * nth, more, 0, satellites))
                continue
            satellites = sum(1 << bit for bit in chance.sample(range(64), length % 9))
            signals = sum(1 << bit for bit in chance.sample(range(32), length % 8))
            cells = chance.getrandbits(length % 9 * (length % 8))
            columns = {
                f.name: [
                    chance.choice((lowest, lowest + chance.getrandbits(f.width)))
                    for _ in range(count)
                ]
                for fields, count in (
                    (msm.SATELLITE_FIELDS[number % 10], satellites.bit_count()),
                    (msm.CELL_FIELDS[number % 10], cells.bit_count()),
                )
                for f in fields
                for lowest in [msm.invalid(f) if f.coding.name == "SIGNED" else 0]
            }
            time = msm_time(system, START_MS + 1000 * nth)
            yield msm.build(msm.Msm(number, 1, time, more, 0, satellites, signals, cells, columns))


@pytest.mark.parametrize("seed", range(10))
def test_noise_grows_by_no_more_than_the_bound(seed):
    epochs = regroup(noise(seed))
    size = sum(epoch.size for epoch in epochs)
    assert share(epochs) * size <= 1.05 * size + OVERHEAD * len(messages_of(epochs))


@pytest.mark.parametrize("seed", range(10))
def test_noise_among_good_epochs_whose_savings_pay_for_it(seed):
    good, bad = only_observations(simulated(epochs=12)), regroup(noise(seed))
    mixed = [Epoch(a.messages[:-1] + b.messages, a.time) for a, b in zip(good, bad, strict=False)]
    share(mixed, max_packet=(255, 100)[seed % 2])


@pytest.mark.parametrize("form", ["msm7", "rtcm2"])
def test_frames_with_flipped_bits(form):
    chance = random.Random(2)

    def flipped(message):
        data = bytearray(message.payload if isinstance(message, Frame) else message.data)
        for _ in range(chance.choice((0, 0, 1, 3))):
            data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        data = bytes(data)
        return Frame.build(data) if isinstance(message, Frame) else replace(message, data=data)

    share(regroup(map(flipped, messages_of(simulated(form, 60, satellites=8)))))


def test_an_epoch_comes_out_with_its_last_packet():
    encoder, decoder = EpochEncoder(CodecSettings()), MessageDecoder()
    for nth, epoch in enumerate(simulated("msm7", 12)):
        packets = encoder.encode(epoch, 0)
        assert [(p.epoch, p.last) for p in packets] == [(nth, p is packets[-1]) for p in packets]
        assert [m for p in packets for m in decoder.feed(p.data, 0)] == list(epoch.messages)
        assert decoder.deadline is None
    assert decoder.anchor_ages() == encoder.anchor_ages()
    assert 0 < max(encoder.anchor_ages().values()) < 10


def test_all_bits_are_accounted_for():
    encoder = EpochEncoder(CodecSettings())
    size = sum(len(p.data) for epoch in simulated() for p in encoder.encode(epoch, 0))
    assert encoder.bits.total() == 8 * size
    assert min(encoder.bits.values()) >= 0


@pytest.mark.parametrize("max_packet", [255, MIN_PACKET])
def test_the_thesis_methods_send_rtcm3_verbatim(max_packet):
    assert share(simulated("msm7", 12), method="iar", max_packet=max_packet) > 0.95
