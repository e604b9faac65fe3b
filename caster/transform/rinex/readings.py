"""The observations in any RTCM message, in the units of RINEX.

The arithmetic keeps to the order and the precision of RTKLIB's, so that the last digit agrees.
"""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from caster import rtcm2, rtcm3
from caster.bits import wrap_signed
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite, System
from caster.rtcm3 import legacy, msm, numbers
from caster.rtcm3.observations import from_msm
from caster.stream import Message

NO_CHANNEL = "GLONASS phases left out, since their frequency channel is not known"
_AMBIGUOUS = "messages left out that give ranges only within a millisecond (such as MSM1 to MSM3)"

_SINGLE = struct.Struct("f")
_FIRST_SBAS, _SBAS_OFFSET = 40, 20  # DF009
_CHANNEL_OFFSET, _LAST_CHANNEL = 7, 6
_L2_CODES = {System.GPS: ("2X", "2P", "2D", "2W"), System.GLONASS: ("2C", "2P", "2P", "2P")}
_NO_L1_CODE, _NO_L2_CODE, _NO_PHASE = 1 << 19, -(1 << 13), -(1 << 19)
_ROLLOVER_CYCLES = 1500  # DF012: a base keeps phase near code in steps of this size
_RTCM2_PHASE, _RTCM2_RANGE = 18, 19
_RTCM2_BANDS = {0: "1", 2: "2"}

Signal = tuple[Satellite, str]


class Reading(NamedTuple):
    """One signal at one epoch. RTCM 2 gives it in two halves."""

    pseudorange: float | None = None  # m
    phase: float | None = None  # cycles
    doppler: float | None = None  # Hz
    strength: float | None = None  # dB-Hz
    lock: int | None = None  # RTCM 3: grows with the time in lock, from 0
    losses: int | None = None  # RTCM 2: changes at a slip
    half_cycle: bool = False


def _legacy_lock_ms(indicator: int) -> int:
    """DF013: 24 steps of one second, 24 of two, and so on."""
    doublings, steps = divmod(indicator, 24)
    return 1000 * ((24 + steps << doublings) - 24)


class Readings:
    """Holds what it takes to read on: GLONASS channels, and how often each phase has wrapped."""

    def __init__(self, channels: dict[int, int], notes: Counter[str]) -> None:
        self._channels = channels
        self._notes = notes
        self._beyond_code: dict[tuple[Satellite, str], float] = {}
        self._counted: dict[Signal, tuple[int, int]] = {}

    def rewind(self) -> None:
        self._counted.clear()

    def of(self, message: Message) -> Iterator[tuple[Signal, Reading]]:
        if not isinstance(message, rtcm3.Frame):
            if message.number in (_RTCM2_PHASE, _RTCM2_RANGE):
                yield from self._rtcm2(rtcm2.parse(message))
        elif message.number in numbers.MSM and message.number % 10 >= 4:
            yield from self._msm(msm.parse(message))
        elif message.number in numbers.LEGACY and message.number % 2 == 0:
            parsed = legacy.parse(message)
            for fields in parsed.satellites:
                yield from self._legacy(parsed.system, fields)
        else:
            self._notes[_AMBIGUOUS] += 1

    def _carrier(self, satellite: Satellite, code: str, channel: int | None) -> float | None:
        if channel is not None and channel <= _LAST_CHANNEL:
            self._channels[satellite.number] = channel
        return frequency(satellite.system, code, self._channels.get(satellite.number))

    def _msm(self, message: msm.Msm) -> Iterator[tuple[Signal, Reading]]:
        observations = from_msm(message)
        if unnamed := len(message.cells) - len(observations):
            self._notes["signals left out whose MSM id has no RINEX code"] += unnamed
        for o in observations:
            phase = doppler = None
            if hertz := self._carrier(o.satellite, o.code, o.channel):
                if o.phase_range is not None:
                    phase = o.phase_range * hertz / SPEED_OF_LIGHT
                if o.range_rate is not None:
                    (doppler,) = _SINGLE.unpack(
                        _SINGLE.pack(-o.range_rate * hertz / SPEED_OF_LIGHT)
                    )
            elif o.phase_range is not None:
                self._notes[NO_CHANNEL] += 1
            # Sixteenths end in a 5, which is rounded up.
            strength = o.strength and o.strength + 1e-6
            reading = Reading(
                o.pseudorange, phase, doppler, strength, o.lock_ms, None, o.half_cycle
            )
            yield (o.satellite, o.code), reading

    def _legacy(self, system: System, fields: dict[str, int]) -> Iterator[tuple[Signal, Reading]]:
        number, glonass = fields["satellite"], system is System.GLONASS
        satellite = Satellite(system, number)
        if number >= _FIRST_SBAS:
            satellite = Satellite(System.SBAS, number - _SBAS_OFFSET)
        elif not number:
            return
        channel = None
        if satellite.system is System.GLONASS:
            channel = fields["channel"] - _CHANNEL_OFFSET
        l1 = fields["l1_code"] * 0.02 + fields["ambiguity"] * METRES_PER_MS * (2 if glonass else 1)
        no_l1 = not glonass and fields["l1_code"] == _NO_L1_CODE
        signals = [("l1", "1P" if fields["l1_signal"] else "1C", None if no_l1 else l1)]
        if "l2_code" in fields and satellite.system is not System.SBAS:
            l2 = None if fields["l2_code"] == _NO_L2_CODE else l1 + fields["l2_code"] * 0.02
            signals.append(("l2", _L2_CODES[system][fields["l2_signal"]], l2))
        for band, code, pseudorange in signals:
            phase, steps = None, fields[f"{band}_phase"]
            if steps != _NO_PHASE and (hertz := self._carrier(satellite, code, channel)):
                beyond = self._unrolled(satellite, band, steps * 0.0005 * hertz / SPEED_OF_LIGHT)
                phase = l1 * hertz / SPEED_OF_LIGHT + beyond
            strength, lock = fields[f"{band}_strength"] / 4, _legacy_lock_ms(fields[f"{band}_lock"])
            yield (satellite, code), Reading(pseudorange, phase, None, strength, lock)

    def _unrolled(self, satellite: Satellite, band: str, cycles: float) -> float:
        last = self._beyond_code.get((satellite, band), cycles)
        cycles += _ROLLOVER_CYCLES * round((last - cycles) / _ROLLOVER_CYCLES)
        self._beyond_code[satellite, band] = cycles
        return cycles

    def _rtcm2(self, content: rtcm2.Content) -> Iterator[tuple[Signal, Reading]]:
        if (band := _RTCM2_BANDS.get(content.fields["frequency"])) is None:
            return
        for item in content.items:
            system = System.GLONASS if item["glonass"] else System.GPS
            signal = Satellite(system, item["satellite"] or 32), band + "CP"[item["p_code"]]
            if content.number == _RTCM2_RANGE:
                yield signal, Reading(pseudorange=item["pseudorange"] * 0.02)
                continue
            # The count overflows after 2^23 cycles, well within a pass of the satellite.
            count, losses = item["phase"], item["continuity_losses"]
            last_count, last_losses = self._counted.get(signal, (count, losses))
            if losses == last_losses:
                count = last_count + wrap_signed(count - last_count, 32)
            self._counted[signal] = count, losses
            yield signal, Reading(phase=-count / 256, losses=losses)
