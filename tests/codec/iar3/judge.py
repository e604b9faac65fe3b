"""Holds what a receiver gets from iar3 against what the base sent."""

from collections import Counter
from dataclasses import dataclass, field

from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import System
from caster.rtcm3 import legacy, msm, numbers, observations, signals

PHASE_BOUND = 0.001  # m
CODE_BOUND = 1.0
SMOOTHING = 30.0  # s
CODE_STEP = 2.5  # m; after a larger one, smoothing may begin anew


def cells_of(frame):
    """Each cell with code and phase, as (satellite, signal), code, phase, lock in ms, channel."""
    if frame.number in numbers.MSM:
        for o in observations.from_msm(msm.parse(frame)):
            if o.pseudorange is not None and o.phase_range is not None and not o.half_cycle:
                yield (o.satellite, o.code), o.pseudorange, o.phase_range, o.lock_ms, o.channel
        return
    message = legacy.parse(frame)
    glonass = message.system is System.GLONASS
    for row in message.satellites:
        satellite = legacy.satellite_of(message.system, row["satellite"])
        channel = signals.channel_of(row["channel"]) if glonass else None
        code = row["l1_code"] * 0.02 + row.get("ambiguity", 0) * (1 + glonass) * METRES_PER_MS
        bands = [("l1", legacy.l1_code_of(row), 0)]
        if row.get("l2_code", legacy.INVALID_L2_CODE) != legacy.INVALID_L2_CODE:
            name = legacy.l2_code_of(message.system, row).replace("2D", "2W")
            bands.append(("l2", name, row["l2_code"] * 0.02))
        for band, name, lag in bands:
            if row[f"{band}_phase"] != legacy.INVALID_PHASE:
                phase, lock = code + row[f"{band}_phase"] * 0.0005, row[f"{band}_lock"]
                yield (satellite, name), code + lag, phase, legacy.lock_ms(lock), channel


@dataclass
class _Smoothed:
    arc: int
    time: float
    lock: int
    offset: float
    samples: int = 1
    steps: list = field(default_factory=list)  # the time and the offset of each


@dataclass
class Judge:
    """Tell it each epoch with `sent`. `received` asserts the promises on what comes out."""

    given: Counter = field(default_factory=Counter)  # cells, by the epoch's time
    offered: Counter = field(default_factory=Counter)
    losses_of_lock: int = 0
    worst_phase: float = 0.0
    worst_code: float = 0.0
    _truth: dict = field(default_factory=dict)
    _smoothed: dict = field(default_factory=dict)
    _channels: dict = field(default_factory=dict)
    _last: dict = field(default_factory=dict)

    def sent(self, epoch):
        frames = [m for m in epoch.messages if m.number in numbers.OBSERVATIONS]
        for frame in frames:
            for key, code, phase, lock, channel in cells_of(frame):
                if channel is not None:
                    self._channels[key[0]] = channel
                state = self._smooth(key, epoch.time, code - phase, lock, frame.number)
                offsets = [state.offset, *(offset for _, offset in state.steps)]
                codes = phase + min(offsets), phase + max(offsets)
                found = codes, phase, state.arc, epoch.time, frame.number
                self._truth.setdefault((key, frame.stamp.ms), []).append(found)
                self.offered[epoch.time] += 1

    def received(self, frames):
        for frame in frames:
            if frame.number in numbers.MSM:
                for key, code, phase, lock, channel in cells_of(frame):
                    if channel is not None:
                        assert self._channels.setdefault(key[0], channel) == channel
                    self._check(key, frame, code, phase, lock)

    def _cycle(self, key):
        hertz = frequency(key[0].system, key[1], self._channels.get(key[0]))
        return SPEED_OF_LIGHT / hertz if hertz else None

    def _smooth(self, key, time, offset, lock, number):
        name = key, number in numbers.MSM
        state, rolled = self._smoothed.get(name), 0.0
        if state and number in numbers.LEGACY and (cycle := self._cycle(key)):
            rolled = 1500 * cycle * round((offset - state.offset) / (1500 * cycle))
            state.offset += rolled
        elapsed = time - state.time if state else 0
        slipped = state and (lock < state.lock or lock < round(1000 * elapsed))
        if state is None or slipped or abs(offset - state.offset) > 50:
            state = self._smoothed[name] = _Smoothed(
                state.arc + 1 if state else 0, time, lock, offset
            )
        else:
            state.samples += 1
            if abs(offset - state.offset) > CODE_STEP:
                state.steps = [
                    *(s for s in state.steps if time - s[0] < 5 * SMOOTHING),
                    (time, offset),
                ]
            state.offset += min(1, max(1 / state.samples, elapsed / SMOOTHING)) * (
                offset - state.offset
            )
            state.time, state.lock = time, lock
        return state

    def _check(self, key, frame, code, phase, lock):
        assert (key, frame.stamp.ms) in self._truth, f"the base sent no {key} at that time"
        cycle, candidates = self._cycle(key), []
        for (least, most), true_phase, arc, time, number in self._truth[key, frame.stamp.ms]:
            whole = 0.0
            if frame.number % 10 == 3:
                whole = METRES_PER_MS * round((code - least) / METRES_PER_MS)
            shift = phase - true_phase - whole
            cycles = round(shift / cycle) if cycle else 0
            error = abs(shift - cycles * (cycle or 0))
            if number in numbers.LEGACY:
                cycles %= 1500
            rank = error > PHASE_BOUND, number in numbers.LEGACY  # beside MSM it is not used
            code_error = max(0, least + whole - code, code - most - whole)
            candidates.append((rank, code_error, error, cycles, arc, time))
        _, code_error, phase_error, cycles, arc, time = min(candidates)
        assert phase_error <= PHASE_BOUND, f"{key} at {time}: phase is {phase_error} m off"
        assert code_error <= CODE_BOUND, f"{key} at {time}: code is {code_error} m off"
        self.worst_phase = max(self.worst_phase, phase_error)
        self.worst_code = max(self.worst_code, code_error)
        if last := self._last.get(key):
            self.losses_of_lock += lock == 0
            assert lock == 0 or last == (cycles, arc), f"{key} at {time}: a slip is hidden"
        self._last[key] = cycles, arc
        self.given[time] += 1
