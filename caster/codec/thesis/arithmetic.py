"""Every sum that a decoder does. No step leaves 32 bits, as section 2.5 asks."""

from caster.rtcm2.message import Z_COUNTS_PER_HOUR

HALF_SECONDS_PER_HOUR = 7200
_HALF_SECOND_US = 500_000
_Z_COUNT_US = 600_000
_TENTH_US = 100_000

_LARGEST = 0x7FFFFFFF  # of a phase, and the mask of all its bits but the sign
_SMALLEST = -_LARGEST - 1


def _scale(value: int, numerator: int, odd_denominator: int) -> int:
    """floor(value × numerator / denominator + 0.5), without the whole product."""
    quotient, remainder = divmod(value, odd_denominator)
    return quotient * numerator + (remainder * numerator + odd_denominator // 2) // odd_denominator


def l2_phase_change(l1_phase_change: int) -> int:
    """Equation 52."""
    return _scale(l1_phase_change, 60, 77)


def range_change(l1_phase_change: int) -> int:
    """Equation 53."""
    return _scale(-l1_phase_change, 467, 12565)


def l1_phase_change(rate: int, acceleration: int, half_seconds: int) -> int:
    """Equation 55."""
    return (4 * half_seconds * rate + half_seconds * (half_seconds + 2) * acceleration + 4) // 8


def advance_phase(phase: int, change: int, negative: bool | None = None) -> int:
    """The sum of section 5.1.4, which wraps by 2^31; then its sign bit is set, if one was sent."""
    if change > 0 and phase > _LARGEST - change:
        phase = phase + _SMALLEST
    elif change < 0 and phase < _SMALLEST - change:
        phase = phase - _SMALLEST
    phase = phase + change
    if negative is None:
        return phase
    return (phase & _LARGEST) + _SMALLEST if negative else phase & _LARGEST


def to_half_seconds(z_count: int, microseconds: int) -> tuple[int, int]:
    """Equations 47 and 48: the half second within the hour, and the microsecond correction."""
    whole = z_count * _Z_COUNT_US + microseconds
    half_second = (whole + _HALF_SECOND_US // 2) // _HALF_SECOND_US
    return half_second, whole - half_second * _HALF_SECOND_US


def to_z_count(half_second: int, correction: int) -> tuple[int, int]:
    """Equations 50 and 49, in tenths of a second since an hour's microseconds exceed 31 bits."""
    z_count, tenths = divmod(half_second * 5, 6)
    carry, microseconds = divmod(tenths * _TENTH_US + correction, _Z_COUNT_US)
    return (z_count + carry) % Z_COUNTS_PER_HOUR, microseconds


def half_seconds_between(earlier: int, later: int) -> int:
    return (later - earlier) % HALF_SECONDS_PER_HOUR
