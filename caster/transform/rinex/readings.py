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
from caster.rtcm2.message import PHASES, PSEUDORANGES
from caster.rtcm2.observations import RANGE_UNIT, STEPS_PER_CYCLE, band_of, code_of, satellite_of
from caster.rtcm3 import legacy, msm, numbers
from caster.rtcm3.observations import from_msm
from caster.rtcm3.signals import channel_of
from caster.stream import Message

NO_CHANNEL = "GLONASS phases left out, since their frequency channel is not known"
_AMBIGUOUS = "messages left out that give ranges only within a millisecond (such as MSM1 to MSM3)"

_SINGLE = struct.Struct("f")
_ROLLOVER_CYCLES = 1500  # DF012: a base keeps phase near code in steps of this size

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
            if message.number in (PHASES, PSEUDORANGES):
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
        if channel is not None:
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
        if not number:
            return
        satellite = legacy.satellite_of(system, number)
        channel = None
        if satellite.system is System.GLONASS:
            channel = channel_of(fields["channel"])
        whole = fields["ambiguity"] * METRES_PER_MS * (2 if glonass else 1)
        l1 = fields["l1_code"] * legacy.CODE_UNIT + whole
        no_l1 = not glonass and fields["l1_code"] == legacy.INVALID_L1_CODE
        signals = [("l1", legacy.l1_code_of(fields), None if no_l1 else l1)]
        if "l2_code" in fields and satellite.system is not System.SBAS:
            steps = fields["l2_code"]
            l2 = None if steps == legacy.INVALID_L2_CODE else l1 + steps * legacy.CODE_UNIT
            signals.append(("l2", legacy.l2_code_of(system, fields), l2))
        for band, code, pseudorange in signals:
            phase, steps = None, fields[f"{band}_phase"]
            if steps != legacy.INVALID_PHASE and (hertz := self._carrier(satellite, code, channel)):
                cycles = steps * legacy.PHASE_UNIT * hertz / SPEED_OF_LIGHT
                phase = l1 * hertz / SPEED_OF_LIGHT + self._unrolled(satellite, band, cycles)
            strength, lock = fields[f"{band}_strength"] / 4, legacy.lock_ms(fields[f"{band}_lock"])
            yield (satellite, code), Reading(pseudorange, phase, None, strength, lock)

    def _unrolled(self, satellite: Satellite, band: str, cycles: float) -> float:
        last = self._beyond_code.get((satellite, band), cycles)
        cycles += _ROLLOVER_CYCLES * round((last - cycles) / _ROLLOVER_CYCLES)
        self._beyond_code[satellite, band] = cycles
        return cycles

    def _rtcm2(self, content: rtcm2.Content) -> Iterator[tuple[Signal, Reading]]:
        if band_of(content) is None:
            return
        for item in content.items:
            signal = satellite_of(item), code_of(content, item)
            if content.number == PSEUDORANGES:
                yield signal, Reading(pseudorange=item["pseudorange"] * RANGE_UNIT)
                continue
            # The count overflows after 2^23 cycles, well within a pass of the satellite.
            count, losses = item["phase"], item["continuity_losses"]
            last_count, last_losses = self._counted.get(signal, (count, losses))
            if losses == last_losses:
                count = last_count + wrap_signed(count - last_count, 32)
            self._counted[signal] = count, losses
            yield signal, Reading(phase=-count / STEPS_PER_CYCLE, losses=losses)
