import io
import math
import statistics
import subprocess
from collections import defaultdict
from datetime import datetime

import pytest
from pyrtcm import RTCMReader

from caster import rtcm2
from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.time import HOUR_MS, to_gps_ms
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.sim import FORMATS, Delays, SimulatedBase, sky
from caster.stream import read_epochs
from tests.support import convbin, program

# A minute before a GPS week ends, so that every run crosses an hour and a change of ephemerides.
START = to_gps_ms(datetime(2025, 3, 1, 23, 59))
NEAR = "2025/03/01 23:59:00"


def stream(base, epochs, interval_ms=1000):
    return b"".join(base.epoch(START + interval_ms * count) for count in range(epochs))


def observed(base, gps_ms):
    frames = [frame for frame in base.messages(gps_ms) if frame.number in numbers.MSM]
    return {(o.satellite, o.code): o for frame in frames for o in from_msm(msm.parse(frame))}


def to_rinex(base, folder, name, version=3):
    navigation = folder / f"{name}.nav"
    text = convbin(
        stream(base, 120), folder, near=NEAR, version=version, options=["-n", navigation]
    )
    (folder / f"{name}.obs").write_text(text)
    return folder / f"{name}.obs", navigation


def solve(folder, settings, *arguments):
    """The position and the quality of each of RTKLIB's solutions."""
    common = ["pos1-navsys=41", "pos1-tropopt=saas", "out-solformat=xyz", "out-outhead=off"]
    (folder / "rtk.conf").write_text("\n".join([*common, *settings, ""]))
    command = [program("rnx2rtkp"), "-k", folder / "rtk.conf", *map(str, arguments)]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    rows = [line.split() for line in lines if not line.startswith("%")]
    return [(tuple(map(float, row[2:5])), int(row[5])) for row in rows]


@pytest.mark.parametrize("format", FORMATS)
def test_rtklib_finds_the_position_from_the_stream_alone(format, tmp_path):
    base = SimulatedBase(format, seed=5)
    files = to_rinex(base, tmp_path, "base", 2 if format == "rtcm2" else 3)
    solutions = solve(tmp_path, ["pos1-posmode=single", "pos1-ionoopt=brdc"], *files)
    assert len(solutions) >= 115
    assert max(math.dist(found, to_ecef(base.position)) for found, _ in solutions) < 4
    header = files[0].read_text().split("APPROX POSITION XYZ")[0].split()[-3:]
    assert math.dist(map(float, header), to_ecef(base.position)) < 0.01


def test_two_bases_give_a_fixed_rtk_solution(tmp_path):
    base = SimulatedBase("msm7", seed=1, position=Geodetic(-33.90, 151.20, 40))
    rover = SimulatedBase("msm4", seed=2, position=Geodetic(-33.91, 151.21, 55))
    base_file, navigation = to_rinex(base, tmp_path, "base")
    rover_file, _ = to_rinex(rover, tmp_path, "rover")
    settings = ["pos1-posmode=kinematic", "pos1-frequency=l1+l2", "ant2-postype=rinexhead"]
    solutions = solve(tmp_path, settings, rover_file, base_file, navigation)
    fixed = [found for found, quality in solutions if quality == 1]
    assert len(fixed) >= 110
    assert max(math.dist(found, to_ecef(rover.position)) for found in fixed) < 0.02


@pytest.mark.parametrize("format", ["msm4", "msm7"])
def test_pyrtcm_reads_every_frame(format):
    frames = list(RTCMReader(io.BytesIO(data := stream(SimulatedBase(format), 30)), quitonerror=2))
    assert b"".join(raw for raw, _ in frames) == data
    observations = {f"{first}{format[-1]}" for first in (107, 109, 112)}
    others = {"1006", "1033", "1019", "1042", "1046"}
    assert {parsed.identity for _, parsed in frames} == observations | others


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("interval_ms", [100, 1000, 30_000])
def test_each_epoch_comes_whole_and_closed(format, interval_ms):
    epochs = list(read_epochs([stream(SimulatedBase(format), 6, interval_ms)]))
    assert [b.time for b in epochs] == pytest.approx([n * interval_ms / 1000 for n in range(6)])
    assert all(epoch.messages[-1].more is False for epoch in epochs)


def test_the_seed_decides_the_bytes_and_the_place():
    first, again, other = (SimulatedBase("msm4", seed) for seed in (1, 1, 2))
    assert stream(first, 3) == stream(again, 3) != stream(other, 3)
    assert 1000 < math.dist(to_ecef(first.position), to_ecef(other.position)) < 150_000


@pytest.mark.parametrize("count", [1, 12, 15, 20])
def test_it_tracks_as_many_satellites_as_asked(count):
    assert len({key[0] for key in observed(SimulatedBase(satellites=count), START)}) == count
    messages = SimulatedBase("rtcm2", satellites=count).messages(START)
    assert sum(len(rtcm2.parse(m).items) for m in messages if m.number == 18) == 2 * count


def test_wrong_arguments_are_named():
    with pytest.raises(UsageError, match="rtcm2, msm4, msm7"):
        SimulatedBase("msm5")
    with pytest.raises(UsageError, match="1 to 32 satellites"):
        SimulatedBase("rtcm2", satellites=33)


def test_a_new_ephemeris_takes_over_without_a_step():
    turn = START + 60_000
    for satellite in (one for system in sky.SYSTEMS for one in sky.satellites_of(system)):
        old, new = sky.ephemeris(satellite, turn - 1), sky.ephemeris(satellite, turn)
        assert old.issue != new.issue
        assert math.dist(old.position(turn), new.position(turn)) < 0.005
        assert abs(old.state(turn).clock - new.state(turn).clock) < 1e-11


def test_satellites_rise_and_set_and_every_slip_shows_in_the_lock_time():
    base, before = SimulatedBase("msm7", seed=3), {}
    seen, slips = set(), 0
    for gps_ms in range(START, START + HOUR_MS, 30_000):
        now = observed(base, gps_ms)
        seen.add(frozenset(satellite for satellite, _ in now))
        for key in now.keys() & before.keys():
            old, new = before[key], now[key]
            step = (new.phase_range - new.pseudorange) - (old.phase_range - old.pseudorange)
            slips += new.lock_ms == 0
            assert abs(step) < 4 or new.lock_ms == 0
        before = now
    assert len(seen) > 4
    assert slips > 5


def test_doppler_follows_the_phase_and_weak_signals_are_noisier():
    base, misfits, strengths = SimulatedBase("msm7"), defaultdict(list), {}
    before = observed(base, START)
    for second in range(1, 40):
        now = observed(base, START + 1000 * second)
        for key in (k for k in now.keys() & before.keys() if k[1] == "1C" and now[k].lock_ms):
            moved = now[key].phase_range - before[key].phase_range
            misfits[key].append(moved - (now[key].range_rate + before[key].range_rate) / 2)
            strengths[key] = now[key].strength
        before = now
    assert all(abs(statistics.mean(each)) < 0.05 for each in misfits.values())
    by_strength = sorted(strengths, key=strengths.get)
    # Differences between two satellites are free of the receiver's clock.
    weak, strong = (
        statistics.stdev(a - b for a, b in zip(misfits[one], misfits[other], strict=True))
        for one, other in (by_strength[:2], by_strength[-2:])
    )
    assert weak > 1.5 * strong


def test_extra_errors_change_nothing_else():
    plain = observed(SimulatedBase("msm7"), START)
    shifted = observed(SimulatedBase("msm7", extra_errors=lambda *_: Delays(0.5, 0.2)), START)
    for key in (key for key in plain if key[1] in ("1C", "2W")):
        delay = 0.2 * (1 if key[1] == "1C" else (154 / 120) ** 2)
        code = shifted[key].pseudorange - plain[key].pseudorange
        phase = shifted[key].phase_range - plain[key].phase_range
        assert (code, phase) == pytest.approx((0.5 + delay, 0.5 - delay), abs=1e-3)
