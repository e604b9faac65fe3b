"""The list of mounts that a caster gives to anyone who asks."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from caster.gnss.geodesy import Geodetic

# Names come from the network, and must not start a field or a record of their own.
_UNSAFE = re.compile(r'[^ -~]|[;"<>]')


@dataclass(frozen=True, slots=True)
class StreamRecord:
    mount: str
    format: str = "RTCM 3.2"  # gpsd gives up on a format that it does not know, or on none
    periods: dict[int, float | None] = field(default_factory=dict)  # seconds, by message number
    carrier: int = 0  # 0 none, 1 L1, 2 more bands
    systems: tuple[str, ...] = ()
    place: Geodetic | None = None
    needs_gga: bool = False
    generator: str = ""
    protected: bool = False
    bit_rate: int = 0
    remark: str = ""


def _line(record: StreamRecord) -> str:
    place = record.place or Geodetic(0, 0)
    messages = ",".join(
        f"{number}({max(1, round(period))})" if period else str(number)
        for number, period in sorted(record.periods.items())
    )
    fields = (
        "STR", record.mount, record.mount, record.format, messages, record.carrier,
        "+".join(record.systems), "", "", f"{place.latitude:.2f}", f"{place.longitude:.2f}",
        int(record.needs_gga), 0, record.generator or "darc-caster", "none",
        "B" if record.protected else "N", "N", record.bit_rate, record.remark,
    )  # fmt: skip
    return ";".join(_UNSAFE.sub("_", str(value)) for value in fields)


def build_sourcetable(records: Iterable[StreamRecord]) -> bytes:
    return "".join(f"{line}\r\n" for line in (*map(_line, records), "ENDSOURCETABLE")).encode()
