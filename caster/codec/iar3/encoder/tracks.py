"""Follows each satellite's arcs and motion, and the receiver's clock that all of them share."""

from collections import deque
from collections.abc import Callable, Sequence
from statistics import median

from caster.codec.iar3.encoder.motion import gains
from caster.codec.iar3.encoder.readings import (
    METRE,
    MILLISECOND,
    Key,
    Reading,
    Signal,
    unrolled,
    wavelength,
)

SMOOTHING_MS = 30_000
# A satellite that has been away for so long is followed anew.
LOST_MS = 130_000
_FORGET_MS = 600_000
# Code and phase that part by more than this from one epoch to the next are no longer one arc.
_CODE_JUMP = 50 * METRE
# A code that steps by more than this, and by so many times its noise, is smoothed anew. The rover
# sees such a step at once, as when it is the satellite's, and a code that lags would cost the fix.
_CODE_STEP, _CODE_STEP_NOISES = 3 * METRE, 8
# An innovation of so many standard deviations is a step in the range, and says nothing of motion.
_OUTLIER = 25
_STRIKES = 2
_DRIFT_MS = 80_000
_DRIFT_DOUBT_MS = 3000
_NOMINAL_MS = 75  # for a range without whole milliseconds
_CLOCK_MEMORY_MS = 80_000


class Arc:
    """A signal for as long as its whole cycles stay the same. `phase` is what is sent."""

    __slots__ = (
        "_noise", "_smoothed", "began", "code", "lock", "phase", "seen", "shift", "signal",
        "strength",
    )  # fmt: skip

    def __init__(self, signal: Signal, shift: float, time: int) -> None:
        self.signal, code, phase, self.lock, self.strength = signal
        self.shift = shift
        self.phase = phase + shift
        self.code = code - self.phase  # smoothed, less the phase
        self.began = self.seen = time
        self._smoothed = 1  # samples
        self._noise = METRE

    def follow(self, signal: Signal, time: int) -> bool:
        """False if this is no longer the same arc, or might not be."""
        signal_id, code, phase, lock, strength = signal
        elapsed = time - self.seen
        phase += self.shift
        jump = code - phase - self.code
        if lock < self.lock or lock < elapsed or signal_id != self.signal or abs(jump) > _CODE_JUMP:
            return False
        size = abs(jump)
        if size > _CODE_STEP and size > _CODE_STEP_NOISES * self._noise:
            self._smoothed = 0
        self._noise += (size - self._noise) / 16
        self._smoothed += 1
        weight = elapsed / SMOOTHING_MS
        if weight * self._smoothed < 1:
            weight = 1 / self._smoothed
        elif weight > 1:
            weight = 1
        self.code += weight * jump
        self.strength += weight * (strength - self.strength)
        self.phase, self.lock, self.seen = phase, lock, time
        return True


class Track:
    """`range` and its derivatives are those of the first phase, less the clock."""

    def __init__(self, reading: Reading, channel: int, time: int) -> None:
        self.key = reading.key
        self.ambiguous, self.rollover = reading.ambiguous, reading.rollover
        self.first = self._arc(reading.first, channel, time)
        self.second: Arc | None = None
        self.time = self.since = time  # of the motion, and when that was first followed
        self.samples = 0
        self.range = self.rate = self.acceleration = self.jerk = 0.0
        self.offset = self.drift = 0.0  # of the second phase from the first, and for each ms
        self._offset_time = 0
        self._drift_ms = _DRIFT_DOUBT_MS
        self._strikes = 0
        self.follow_second(reading, channel, time)

    def follow(self, reading: Reading, channel: int, time: int) -> None:
        if reading.rollover:
            self._unroll(self.first, reading.first, channel)
        if not self.first.follow(reading.first, time):
            self.first = self._arc(reading.first, channel, time)
            if self.second and self.second.signal == self.first.signal:
                self.second = None
        self.follow_second(reading, channel, time)

    def follow_second(self, reading: Reading, channel: int, time: int) -> None:
        signal, arc = reading.second, self.second
        if signal is None:
            return
        if arc and reading.rollover:
            self._unroll(arc, signal, channel)
        if arc is None or not arc.follow(signal, time):
            # Near the first phase, the offset between them takes fewest bits.
            arc = self.second = self._arc(signal, channel, time, self.first.phase)
        offset, elapsed = arc.phase - self.first.phase, time - self._offset_time
        if max(arc.began, self.first.began) <= self._offset_time < time and arc.began < time:
            self._drift_ms = min(self._drift_ms + elapsed, max(_DRIFT_MS, elapsed))
            self.drift += (offset - self.offset - self.drift * elapsed) / self._drift_ms
        self.offset, self._offset_time = offset, time

    def offset_at(self, time: int) -> float:
        return self.offset + self.drift * (time - self._offset_time)

    def advance(self, time: int) -> None:
        step = (time - self.time) / 1000
        self.range += step * (self.rate + step * (self.acceleration + step * self.jerk / 3) / 2)
        self.rate += step * (self.acceleration + step * self.jerk / 2)
        self.acceleration += step * self.jerk

    def correct(self, clock: float, time: int) -> None:
        innovation = self.first.phase - clock - self.range
        step, self.time = time - self.time, time
        if not self.samples or self.first.began == time:
            self.range += innovation
            if self.samples < 3:
                self.samples, self.since = 1, time
            return
        followed = max(min(self.samples, 3), min(self.samples, (time - self.since) // step))
        a, b, c, d, deviation = gains(step, min(followed, 600))
        if abs(innovation) > _OUTLIER * deviation:
            self.range += innovation
            self._strikes += 1
            if self._strikes >= _STRIKES:
                self.samples, self.since, self._strikes = 1, time, 0
                self.acceleration = self.jerk = 0.0
            return
        self.range += a * innovation
        self.rate += b * innovation
        self.acceleration += c * innovation
        self.jerk += d * innovation
        self.samples += 1
        self._strikes = 0

    def _arc(self, signal: Signal, channel: int, time: int, near: float | None = None) -> Arc:
        signal_id, code, phase, _, _ = signal
        cycle = wavelength(self.key[0], signal_id, channel)
        wanted = (code if near is None else near) - phase
        return Arc(signal, cycle * round(wanted / cycle) if cycle else 0.0, time)

    def _unroll(self, arc: Arc, signal: Signal, channel: int) -> None:
        signal_id, code, phase, _, _ = signal
        arc.shift += unrolled(code - phase - arc.shift - arc.code, self.key[0], signal_id, channel)


class Trend:
    """A parabola in time, in steps and seconds."""

    def __init__(self, time: int = 0, value: float = 0, rate: float = 0, bend: float = 0) -> None:
        self._time, self._value, self._rate, self.acceleration = time, value, rate, bend

    def negated(self) -> "Trend":
        return Trend(self._time, -self._value, -self._rate, -self.acceleration)

    def rate(self, time: int) -> float:
        return self._rate + self.acceleration * (time - self._time) / 1000

    def value(self, time: int) -> float:
        elapsed = (time - self._time) / 1000
        return self._value + elapsed * (self._rate + elapsed * self.acceleration / 2)


class Sky:
    def __init__(self) -> None:
        self.tracks: dict[Key, Track] = {}
        self.clock = 0.0
        self._clocks: deque[tuple[int, float]] = deque()
        self._tidied = 0

    def update(
        self, readings: Sequence[Reading], channel_of: Callable[[Key], int], time: int
    ) -> list[Track]:
        """Gives the tracks that have their first signal at this time."""
        present: dict[Key, Track] = {}
        for reading in readings:
            if (key := reading.key) in present:
                continue
            track = self.tracks.get(key)
            # Another kind of message may count the same phase from other whole cycles.
            kind = reading.ambiguous, reading.rollover
            if track and (time - track.time > LOST_MS or (track.ambiguous, track.rollover) != kind):
                track = None
            if reading.ambiguous:
                reading = _completed(reading, track)
            if track:
                track.follow(reading, channel_of(key), time)
                track.advance(time)
            else:
                track = self.tracks[key] = Track(reading, channel_of(key), time)
            present[key] = track
        tracks = list(present.values())
        self._estimate_clock(tracks, time)
        for track in tracks:
            track.correct(self.clock, time)
        return tracks

    def absorb_clock(self, time: int) -> Trend:
        """Moves the clock's trend into the tracks, so that it starts again from 0. Gives that."""
        start, middle = self._clocks[0], self._clocks[len(self._clocks) // 2]
        rate = bend = 0.0
        if start[0] < middle[0] < time:
            early = 1000 * (middle[1] - start[1]) / (middle[0] - start[0])
            late = 1000 * (self.clock - middle[1]) / (time - middle[0])
            bend = 2000 * (late - early) / (time - start[0])
            rate = late + bend * (time - middle[0]) / 2000
        trend = Trend(time, self.clock, rate, bend)
        # What all jerks share is an error in the clock's estimate, and would add up.
        jerk = median(track.jerk for track in self.tracks.values())
        for track in self.tracks.values():
            track.range += trend.value(track.time)
            track.rate += trend.rate(track.time)
            track.acceleration += bend
            track.jerk -= jerk
        self._clocks = deque((when, clock - trend.value(when)) for when, clock in self._clocks)
        self.clock = 0.0
        return trend

    def _estimate_clock(self, tracks: Sequence[Track], time: int) -> None:
        known = [track for track in tracks if track.samples and track.first.began < time]
        if known:
            enough = min(10, max(track.samples for track in known))
            errors = sorted(t.first.phase - t.range for t in known if t.samples >= enough)
            middle = errors[len(errors) // 4 : len(errors) - len(errors) // 4]
            before, self.clock = self.clock, sum(middle) / len(middle)
            # A jump of whole milliseconds is no part of the trend.
            if jump := MILLISECOND * round((self.clock - before) / MILLISECOND):
                self._clocks = deque((when, clock + jump) for when, clock in self._clocks)
        else:
            self._clocks.clear()
        if not self._clocks or time - self._clocks[-1][0] >= 1000:
            self._clocks.append((time, self.clock))
        while len(self._clocks) > 3 and time - self._clocks[0][0] > _CLOCK_MEMORY_MS:
            self._clocks.popleft()
        if time - self._tidied > _FORGET_MS:
            self._tidied = time
            self.tracks = {k: t for k, t in self.tracks.items() if time - t.time <= LOST_MS}


def _completed(reading: Reading, track: Track | None) -> Reading:
    """With whole milliseconds that are made up, but let the ranges go on without a jump."""
    near = track.first.phase if track else _NOMINAL_MS * MILLISECOND
    whole = MILLISECOND * round((near - reading.first[1]) / MILLISECOND)

    def moved(signal: Signal) -> Signal:
        return signal[0], signal[1] + whole, signal[2] + whole, signal[3], signal[4]

    second = reading.second and moved(reading.second)
    return reading._replace(first=moved(reading.first), second=second)
