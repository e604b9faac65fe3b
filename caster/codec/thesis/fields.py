"""The runs of fields that the heads of tables 6 to 13 have in common."""

from collections.abc import Collection, Mapping

from caster.bits import BitReader, BitWriter
from caster.codec.thesis.arithmetic import HALF_SECONDS_PER_HOUR
from caster.codec.thesis.epoch import OBSERVABLES, RANGES, Signal, Time
from caster.errors import DataError

HEALTH_BITS = 3
COUNT_BITS = 4
_HALF_SECOND_BITS = 13
_CORRECTION_BITS = 12
_SATELLITE_BITS = 5
_WHOLE_CORRECTION = -2


def write_time(writer: BitWriter, time: Time) -> None:
    writer.unsigned(time.half_second, _HALF_SECOND_BITS)
    writer.flag(time.correction != 0)
    if time.correction:
        writer.signed(time.correction, _CORRECTION_BITS)


def read_time(reader: BitReader) -> tuple[Time, bool]:
    """The time, and whether it came with a microsecond correction."""
    half_second = reader.unsigned(_HALF_SECOND_BITS)
    # Equation 47 rounds the last microseconds of an hour up to 7200.
    if half_second > HALF_SECONDS_PER_HOUR:
        raise DataError(f"an hour has no half second {half_second}")
    corrected = reader.flag()
    return Time(half_second, reader.signed(_CORRECTION_BITS) if corrected else 0), corrected


def write_correction_update(writer: BitWriter, old: int, new: int) -> None:
    if abs(new - old) <= 1:
        writer.signed(new - old, 2)
    else:
        writer.signed(_WHOLE_CORRECTION, 2)
        writer.signed(new, _CORRECTION_BITS)


def read_correction_update(reader: BitReader, old: int) -> int:
    change = reader.signed(2)
    return reader.signed(_CORRECTION_BITS) if change == _WHOLE_CORRECTION else old + change


def write_signals(writer: BitWriter, signals: Mapping[int, Signal]) -> None:
    for observable in OBSERVABLES:
        writer.flag(observable in signals)
        if observable in signals:
            writer.unsigned(signals[observable].p_code, 1)
    for observable in RANGES:
        if observable in signals:
            writer.unsigned(signals[observable].smoothing, 2)


def read_signals(reader: BitReader) -> dict[int, Signal]:
    p_codes = {observable: reader.unsigned(1) for observable in OBSERVABLES if reader.flag()}
    return {
        observable: Signal(p_code, reader.unsigned(2) if observable in RANGES else 0)
        for observable, p_code in p_codes.items()
    }


def write_satellite(
    writer: BitWriter, satellite: int, present: Collection[int], signals: Collection[int]
) -> None:
    writer.unsigned(satellite, _SATELLITE_BITS)
    local_content = len(present) < len(signals)
    writer.flag(local_content)
    for observable in OBSERVABLES if local_content else ():
        writer.flag(observable in present)


def read_satellite(
    reader: BitReader, signals: Collection[int], earlier: Collection[int]
) -> tuple[int, set[int]]:
    """A satellite's id and its observables."""
    satellite = reader.unsigned(_SATELLITE_BITS)
    if satellite in earlier:
        raise DataError(f"satellite {satellite} is in the packet twice")
    if not reader.flag():
        return satellite, set(signals)
    present = {observable for observable in OBSERVABLES if reader.flag()}
    if not present.issubset(signals):
        raise DataError(f"satellite {satellite} has an observable that its epoch lacks")
    return satellite, present


def expect_end(reader: BitReader) -> None:
    """These packets have no check, so a wrong length is the best sign of a wrong reading."""
    if reader.remaining >= 8:
        raise DataError(f"the packet goes on for {reader.remaining} bits after its last field")
