"""Layer 1's figures, apart from `caster.modem` so that a config can be checked without numpy."""

from caster.errors import UsageError

CARRIER_HZ = 76_000
DEFAULT_RATE = 228_000
MIN_RATE = 192_000
MAX_RATE = 3_200_000
SAMPLE_BYTES = 2

# Levels are parts of full scale, which stands for 75 kHz of deviation.
LOW_LEVEL = 0.04
HIGH_LEVEL = 0.10


def check_rate(rate: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise UsageError(
            f"an MPX signal needs {MIN_RATE} to {MAX_RATE} samples a second, not {rate}"
        )
