"""Air format 2 from a sender whose checks and tags are good, and whose content is anything."""

from caster import Receiver
from caster.air import format2, radio
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import sealed
from caster.air.directory import Entry, build_pages_2
from caster.air.keys import Key
from caster.darc import LongMessage
from caster.gnss.geodesy import Geodetic
from tests.fuzz.mutation import join, split

_KEY, _SALT = "00" * 16, bytes(8)
_BEACON = format2.Beacon("N", keyed=True, new=True, salt=_SALT)


def seeds():
    pages = build_pages_2([Entry("north", 256, Geodetic(59.3, 18.0)), Entry("south", 510)], 20)
    return [join([*pages, _BEACON.header + bytes(8), b"\xe2\x41N\0\0" + pages[0], b"\x30abc"])]


def receiver(data):
    """Each part comes as raw bytes, as a beacon, and as the content of a page and of a packet."""
    key = Key(_KEY)
    for listener in (Receiver(), Receiver(keys=[_KEY])):
        listener.feed(_frame(DIRECTORY_ADDRESS, format2.wrap_beacon(_BEACON, b"", key)), 0)
        for now, part in enumerate(filter(None, split(data)), start=1):
            part = part[:240]
            air = part + b"\0" + _frame(DIRECTORY_ADDRESS, sealed(part))
            for counter, address in enumerate((DIRECTORY_ADDRESS, 256), start=2 * now):
                air += _frame(address, format2.wrap_keyed(key, _SALT, counter, address, part))
            assert set(listener.feed(air, now)) <= set(listener.stations)
            assert all(problem.isprintable() for problem in listener.problems)
        listener.flush()


def _frame(address, data):
    return radio.frame(LongMessage(address, data))
