"""How long a radio is on the air, and the limit that a duty cycle sets to that."""

import re
from collections import deque
from dataclasses import dataclass
from math import ceil
from typing import Self

from caster.errors import UsageError

HOUR = 3600.0  # s; the period over which a duty cycle counts
MODEM_HEADER = 6  # bytes that a serial LoRa modem may add to each packet: addresses, length, check
MAX_LORA_FRAME = 255 - MODEM_HEADER
LORA_FRAME = 200  # the default, which Ebyte's E22 and E220 both send as one packet

_BANDWIDTHS = (7.8, 10.4, 15.6, 20.8, 31.25, 41.7, 62.5, 125, 250, 500)  # kHz
_LORA = re.compile(r"SF(\d\d?)(?:/|/?BW)(\d{1,3}(?:\.\d\d?)?)(?:/4/([5-8]))?", re.I | re.A)
_PREAMBLE = 8  # symbols
_SLOW_SYMBOL = 0.016  # s; from here on a symbol carries two bits less
_SAVED_SECONDS = 30.0  # of the allowance, which can be kept for a burst
_SAVED_FRAMES = 4


@dataclass(frozen=True, slots=True)
class PlainRate:
    """A radio of which only the bit/s are known, at 8 bits a byte."""

    rate: float

    def __str__(self) -> str:
        return f"{self.rate:g} bit/s"

    @property
    def byte_seconds(self) -> float:
        return 8 / self.rate

    def seconds(self, size: int) -> float:
        return size * self.byte_seconds


@dataclass(frozen=True, slots=True)
class Lora:
    """With an explicit header and a CRC, as serial modems send it."""

    spreading: int
    bandwidth: float  # kHz
    coding: int = 5  # bits on the air for every four

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _LORA.fullmatch(text.strip())
        if not match or not 5 <= int(match[1]) <= 12 or float(match[2]) not in _BANDWIDTHS:
            raise UsageError(
                "must be like SF7/125: SF5 to SF12, then the bandwidth in kHz "
                f"({', '.join(map(str, _BANDWIDTHS))}), then any coding rate, as in SF7/125/4/8"
            )
        return cls(int(match[1]), float(match[2]), int(match[3] or 5))

    def __str__(self) -> str:
        coding = "" if self.coding == 5 else f"/4/{self.coding}"
        return f"SF{self.spreading}/{self.bandwidth:g}{coding}"

    @property
    def byte_seconds(self) -> float:
        """What one more byte adds, on average."""
        return self._symbol * self.coding * 8 / self._block_bits

    def seconds(self, size: int) -> float:
        """Of a packet with so many bytes of ours. Semtech's formula, as for the SX126x."""
        # SF5 and SF6 have two more symbols of sync, and 8 more bits in their first block.
        sync, extra_bits = (6.25, 0) if self.spreading < 7 else (4.25, 8)
        bits = 8 * (size + MODEM_HEADER) + 16 + 20 + extra_bits - 4 * self.spreading
        return self._symbol * (_PREAMBLE + sync + 8 + self.coding * ceil(bits / self._block_bits))

    @property
    def _symbol(self) -> float:
        return (1 << self.spreading) / (1000 * self.bandwidth)

    @property
    def _block_bits(self) -> int:
        return 4 * (self.spreading - (2 if self._symbol >= _SLOW_SYMBOL else 0))


Speed = PlainRate | Lora


class DutyCycle:
    """Air time is earned before it is spent, and a new one has earned none.

    So no hour holds more than an hour's earnings and what can be saved up, however often the sender
    restarts, and nothing has to be stored. The earnings are lower than the limit by those savings.
    """

    def __init__(self, limit: float, longest_frame: float) -> None:
        """`limit` is a share of the time, and `longest_frame` is in seconds."""
        allowed = limit * HOUR
        frames = min(_SAVED_FRAMES * longest_frame, allowed / 10)
        self.savings = max(_SAVED_SECONDS * limit, frames, longest_frame)
        # A frame that began before an hour may reach into it.
        self.share = (allowed - self.savings - longest_frame) / HOUR
        if self.share < limit / 2:
            raise UsageError(
                f"a duty cycle of {100 * limit:g} % allows {allowed:.3g} s an hour, and one frame "
                f"may take {longest_frame:.3g} s; use a faster setting or a smaller max_packet"
            )
        self._empty_at: float | None = None  # when the credit was zero, or would have been

    def credit(self, now: float) -> float:
        """Seconds of air time. Earning begins with the first call."""
        if self._empty_at is None:
            self._empty_at = now
        return min(self.savings, (now - self._empty_at) * self.share)

    def affordable_at(self, seconds: float) -> float:
        assert self._empty_at is not None
        return self._empty_at + seconds / self.share

    def spend(self, seconds: float, now: float) -> None:
        self._empty_at = now - (self.credit(now) - seconds) / self.share


class AirTimeMeter:
    """The share of the last hour that was spent on the air, or of the time since the start."""

    def __init__(self) -> None:
        self._minutes: deque[list[float]] = deque(maxlen=61)  # each one's start and air time
        self._began: float | None = None
        self._ends = 0.0  # the latest frame

    def begin(self, now: float) -> None:
        self._began = now if self._began is None else self._began

    def add(self, seconds: float, now: float) -> None:
        if not self._minutes or now - self._minutes[-1][0] >= 60:
            self._minutes.append([now, 0.0])
        self._minutes[-1][1] += seconds
        self._ends = now + seconds

    def share(self, now: float) -> float:
        if self._began is None or not self._minutes:
            return 0.0
        # A minute that the hour cuts counts whole, and so does its time.
        minutes = [each for each in self._minutes if now - each[0] < HOUR + 60]
        since = min([max(self._began, now - HOUR), *(start for start, _ in minutes)])
        return sum(seconds for _, seconds in minutes) / (max(now, self._ends) - since)
