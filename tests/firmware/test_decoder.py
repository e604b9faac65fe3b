"""The C decoder gives the Python's bytes, at the same steps. It runs under the sanitizers."""

import json
import random
import struct

import pytest

from caster import darc
from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.decoder import Iar3Decoder
from caster.codec.packet import is_iar3
from caster.darc.block import join_block
from caster.errors import DataError
from caster.stream import read_epochs
from tests.air.sites import KEY, OTHER_KEY
from tests.codec.iar3 import extremes
from tests.codec.iar3.generate import checked
from tests.firmware.air import IAR3_VECTORS, base_at, broadcast, carrying, damaged, iar3_vector
from tests.firmware.programs import RADIO_ALONE, Rover, rtcm_of
from tests.support import ROOT, SHARED, capture

ROVER_VECTORS = json.loads((ROOT / "tests/air/vectors/format2.json").read_text())["rovers"]
CAPTURES = sorted(
    str(path.relative_to(SHARED / "data"))
    for pattern in ("rtcm3/*.rtcm3", "odd/*.rtcm3", "pairs/*/*.rtcm3")
    for path in (SHARED / "data").glob(pattern)
) or ["rtcm3/bd970-msm4.rtcm3"]
LARGE = {"decoders": 64, "early_packets": 256}  # as darc-decode has it

on_both = pytest.mark.parametrize("emulated", [False, True], ids=["host", "cortex-m4"])


def same_as_python(rover, script, **options):
    expected, results = rover.in_python(script), rover.in_c(script, **options)
    differing = [at for at, each in enumerate(results) if each.rtcm != expected[at]]
    assert not differing, f"first in step {differing[0]} of {len(script)}"
    return results[-1].counts


@on_both
@pytest.mark.parametrize("path", IAR3_VECTORS, ids=lambda path: path.stem)
def test_iar3_vectors(path, emulated):
    packets, rtcm = iar3_vector(path)
    assert rtcm_of(Rover("darc", "ROOF").in_c(carrying(packets), emulated=emulated)) == rtcm


@on_both
@pytest.mark.parametrize("vector", ROVER_VECTORS, ids=lambda vector: vector["name"])
def test_format_2_vectors(vector, emulated):
    steps = vector["steps"]
    script = [(round(1000 * step["now"]), bytes.fromhex(step["bytes"])) for step in steps]
    rover = Rover(network=vector["network"], keys=tuple(vector["keys"]))
    accepted = 0
    for step, result in zip(steps, rover.in_c(script, emulated=emulated), strict=False):
        accepted += step["accepted"]
        assert result.counts.packets == accepted, step["what"]


def test_extremes_and_mutated_packets():
    rng, packets = random.Random(0), []
    for seed in range(10, 30):
        for packet in extremes.packets(seed, 100):
            packets += [_mutated(packet, rng), packet] if rng.random() < 0.15 else [packet]
    packets = [packet for packet in packets if is_iar3(packet) and 7 < len(packet) < 255]
    decoder = Iar3Decoder()
    frames = [[], *map(decoder.feed, packets), decoder.close()]
    results = Rover("darc", "ROOF").in_c(carrying(packets))
    assert rtcm_of(results) == [b"".join(frame.data for frame in each) for each in frames]
    counts, tally = results[-1].counts, decoder.tally
    assert (counts.malformed, counts.unplaced_epochs) == (tally.refused, tally.unplaced_epochs)
    assert min(counts.malformed, counts.epochs, counts.thin_epochs) > 50


def _mutated(packet, rng):
    """With another byte near its end, and if need be another length, so that many are sound."""
    body = bytearray(packet[:-3])
    body[rng.randrange(max(1, len(body) - 12), len(body))] = rng.randrange(256)
    for size in range(min(252, len(body) + 2), max(4, len(body) - 3), -1):
        try:
            syntax.parse(candidate := checked(bytes(body + b"\x55\x55")[:size]))
        except DataError:
            continue
        return candidate
    return checked(bytes(body))


@pytest.mark.parametrize("name", CAPTURES)
def test_captures_with_loss_and_damage(name):
    epochs = list(read_epochs([capture(name)]))
    first = epochs[0].time
    epochs = [type(each)(each.messages, each.time - first) for each in epochs[:150]]
    for link, key, length in (("radio", None, 150), ("darc", KEY, 25)):
        part = [epoch for epoch in epochs if 0 <= epoch.time < length]
        rover = Rover(link, "ROOF", keys=(OTHER_KEY, key) if key else (), **LARGE)
        script = damaged(broadcast({"ROOF": part}, link, key=key), len(part))
        counts = same_as_python(rover, script)
        assert counts.epochs or name.startswith("odd/") or len(epochs) < 20


@pytest.fixture(scope="module")
def three():
    return {name: base_at(8 + n, 60, trouble=0.01) for n, name in enumerate(["A", "ROOF", "C"])}


@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
@pytest.mark.parametrize(
    "channel",
    [{}, {"max_frame": 48}, {"rate": 1190}, {"link": "darc"}],
    ids=["radio", "small-frames", "slow-radio", "darc"],
)
def test_joining_late_a_restart_and_a_replay(three, channel, key):
    stations = {"ROOF": three["ROOF"]} if "rate" in channel else three
    first = broadcast(stations, key=key, **channel)
    second = broadcast(dict(reversed(stations.items())), key=key, start=63, seed=1, **channel)
    replay = [(126_000 + ms, data) for ms, data in first if ms < 20_000]
    script = damaged([step for step in first if step[0] > 17_000] + second + replay, 1)
    rover = Rover(channel.get("link", "radio"), "ROOF", keys=(key,) * bool(key), **LARGE)
    assert same_as_python(rover, script).epochs > 40


@on_both
@pytest.mark.parametrize("link", ["radio", "darc"])
def test_one_decoder_is_enough_from_a_broadcasts_start(three, link, emulated):
    script = broadcast(three, link, key=KEY)
    script = script[:20] + damaged(script[20:], 2)
    rover = Rover(link, "ROOF", "NORTH", (KEY,))
    assert same_as_python(rover, script, emulated=emulated).epochs > 30


def test_a_build_for_radio_alone(three):
    script = damaged(broadcast(three), 3)
    assert same_as_python(Rover(station="C", **LARGE), script, flags=RADIO_ALONE).epochs > 30
    for rover, left_out in ((Rover("darc"), "DARC"), (Rover(keys=(KEY,)), "keys")):
        with pytest.raises(AssertionError, match=f"this build leaves out {left_out}"):
            rover.in_c([], flags=RADIO_ALONE)


def test_a_neighbour_a_long_silence_and_a_clock_that_wraps(three):
    ours = broadcast({"ROOF": three["ROOF"]})
    theirs = broadcast({"ROOF": three["A"] + base_at(8, 120)[60:]}, network="SOUTH", seed=1)
    again = [(ms + 500_000, data) for ms, data in ours]
    script = sorted(ours + theirs, key=lambda step: step[0]) + again
    script = [(ms + (1 << 32) - 30_000, data) for ms, data in script]
    assert same_as_python(Rover(station="ROOF", **LARGE), script).epochs > 130


@pytest.mark.parametrize("metres", [0.5, 5000])
def test_a_base_that_is_moved(metres):
    epochs = base_at(8, 20) + base_at(8 + metres / 71_700, 60)[20:]
    for seed in range(6):
        script = damaged(broadcast({"ROOF": epochs}), seed, loss=0.2)
        assert same_as_python(Rover(station="ROOF", **LARGE), script).epochs > 10


def test_blocks_that_slip_by_any_number_of_bits(three):
    rng = random.Random(4)
    bits = "".join(f"{int.from_bytes(data):0288b}" for _, data in broadcast(three, "darc"))
    pieces, at = [], 5
    while at < len(bits):
        size = rng.randrange(30_000)
        pieces.append(bits[at : at + size])
        at += size + rng.choice([-1, 1, 3, 143, 144, 145, 288, -288, 16 * 288])
    stream = "".join(pieces)
    data = int(stream, 2).to_bytes(len(stream) // 8 + 1)
    script = [(at // 2, data[at : at + 50]) for at in range(0, len(data), 50)]
    assert same_as_python(Rover("darc", "ROOF", **LARGE), damaged(script, 5)).epochs > 20


@pytest.mark.parametrize("name", ["100700k", "89900k_2"])
def test_blocks_recorded_off_the_air_are_repaired_as_in_python(name):
    records = struct.iter_unpack("<QH34s", capture(f"darc/darc_{name}.bin")[: 44 * 600])
    blocks = [
        join_block(bic, int(f"{int.from_bytes(body, 'little'):0272b}"[::-1], 2))
        for _, bic, body in records
    ]
    script = damaged([(0, block) for block in blocks], 6, damage=0.7)
    receiver = darc.Receiver()
    receiver.feed(b"".join(data for _, data in script))
    receiver.flush()
    counts = Rover("darc").in_c(script)[-1].counts
    assert counts.blocks == receiver.counts.blocks
    # The C decoder also takes a good body whose BIC is beyond recognition.
    assert 0 <= receiver.counts.lost - counts.blocks_lost <= 2
    assert receiver.counts.corrected > 150
