"""The types of message that iar2 codes, and the way from satellites back to messages."""

from functools import cache

from caster.codec.iar2.format import legacy, msm, rtk
from caster.codec.iar2.format.quantities import PART, Dialect, Header, Observed
from caster.errors import DataError
from caster.gnss.system import Satellite, System
from caster.rtcm3 import numbers
from caster.rtcm3.signals import satellite_of
from caster.stream import Message

# Each system's MSM1 by its id. MSM2 to MSM7 have the next six.
_MSM1 = {0: 1071, 7: 1081, 14: 1091, 21: 1101, 28: 1111, 35: 1121, 42: 1131}
# An anchor names its dialect by this id.
DIALECTS: dict[int, Dialect] = {
    **{
        msm1_id + later: msm.DIALECTS[msm1 + later]
        for msm1_id, msm1 in _MSM1.items()
        for later in range(7)
    },
    49: legacy.DIALECTS[1001],
    50: legacy.DIALECTS[1002],
    51: legacy.DIALECTS[1003],
    52: legacy.DIALECTS[1004],
    53: legacy.DIALECTS[1009],
    54: legacy.DIALECTS[1010],
    55: legacy.DIALECTS[1011],
    56: legacy.DIALECTS[1012],
    57: rtk.DIALECTS[18, System.GPS],
    58: rtk.DIALECTS[18, System.GLONASS],
    59: rtk.DIALECTS[20, System.GPS],
    60: rtk.DIALECTS[20, System.GLONASS],
}
DIALECT_IDS = {dialect: wire_id for wire_id, dialect in DIALECTS.items()}
_LEGACY_SBAS = range(40, 59)


def join(header: Header, clock_ms: int, satellites: list[Observed]) -> list[tuple[int, Message]]:
    """The messages with their ranks; a `DataError` for quantities that no message can give."""
    dialect = header.dialect
    try:
        return dialect.join(header, dialect.stamp(header.offset_ms, clock_ms), satellites)
    except (ValueError, LookupError, OverflowError) as error:
        raise DataError(f"the quantities make no message {dialect.number}: {error}") from None


@cache
def satellite_name(dialect: Dialect, satellite_id: int) -> str | None:
    """Such as "G05"; None for the id that stands for the message itself."""
    number = satellite_id % PART
    if not number:
        return None
    if dialect.number in numbers.MSM:
        return str(satellite_of(dialect.system, number))
    if number - 1 in _LEGACY_SBAS:
        return str(Satellite(System.SBAS, number - 21))
    return str(Satellite(dialect.system, number - 1 or 32))
