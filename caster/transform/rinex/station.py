"""Between a base's station messages and the records of a RINEX header."""

from caster import rtcm2, rtcm3
from caster.gnss.geodesy import Ecef
from caster.rinex.site import Site, moved
from caster.rtcm3 import biases, ephemeris, numbers, station
from caster.stream import Message, kinds

_MAX_HEIGHT = 6.5535  # m, DF028
_RTCM2_FINE_UNIT = 1 / 25600  # m


def _printable(*texts: str) -> tuple[str, ...]:
    return tuple("".join(c if " " <= c <= "~" else "?" for c in text).strip() for text in texts)


class SiteTracker:
    """Keeps a `Site` up to date with a stream's messages."""

    def __init__(self, site: Site) -> None:
        self.site = site
        # RTCM 2 gives the phase centre to a centimetre (3) and refines it (22), or gives the
        # reference point (24), which is what RINEX wants.
        self._coarse: Ecef | None = None
        self._fine = (0.0, 0.0, 0.0)
        self._height = 0.0
        self._has_reference_point = False

    def take(self, message: Message) -> None:
        if isinstance(message, rtcm3.Frame):
            self._take_rtcm3(message)
        elif kinds.station_key(message):
            self._take_rtcm2(rtcm2.parse(message))

    def _place(self, antenna: Ecef, height: float) -> None:
        if any(antenna):
            self.site.position, self.site.delta = moved(antenna, -height), (height, 0.0, 0.0)

    def _take_rtcm3(self, frame: rtcm3.Frame) -> None:
        site, number = self.site, frame.number
        if number in numbers.POSITIONS:
            position = station.parse_position(frame)
            # Some bases send both messages, and 1005 does not deny the height in 1006.
            self._place(
                position.ecef, site.delta[0] if position.height is None else position.height
            )
        elif number == numbers.GLONASS_BIASES:
            aligned, metres = biases.parse(frame)
            # RINEX states corrections that were applied, and has no way to give others.
            usable = aligned or not any(metres.values())
            site.biases = {f"C{code}": bias for code, bias in metres.items() if usable}
        elif number in numbers.DESCRIPTORS:
            found = station.parse_equipment(frame)
            antenna = _printable(found.antenna_serial, found.antenna)
            site.antenna = tuple(new or old for new, old in zip(antenna, site.antenna, strict=True))
            if found.receiver or found.firmware or found.receiver_serial:
                site.receiver = _printable(found.receiver_serial, found.receiver, found.firmware)
        elif number == numbers.GLONASS_EPHEMERIS:
            satellite, channel = ephemeris.glonass_channel(frame)
            if satellite.number:
                site.channels.setdefault(satellite.number, channel)

    def _take_rtcm2(self, content: rtcm2.Content) -> None:
        fields = content.fields

        def vector(prefix: str, unit: float) -> Ecef:
            x, y, z = (fields[prefix + axis] * unit for axis in "xyz")
            return x, y, z

        if content.number == 23:
            self.site.antenna = _printable("".join(content.texts[1:]), content.texts[0])
        elif content.number == 24:
            self._has_reference_point = True
            self._place(vector("", 1e-4), fields.get("height", 0) * 1e-4)
        elif content.number == 3:
            self._coarse = vector("", 0.01)
        elif content.number == 22 and not fields.get("glonass"):
            self._fine = vector("d", _RTCM2_FINE_UNIT)
            self._height = 0 if fields.get("no_height", 1) else fields["height"] * _RTCM2_FINE_UNIT
        if self._coarse and not self._has_reference_point:
            x, y, z = (a + b for a, b in zip(self._coarse, self._fine, strict=True))
            self._place((x, y, z), self._height)


def station_frames(site: Site, station_id: int) -> list[rtcm3.Frame]:
    """The messages for as much as the header tells."""
    frames = []
    if point := site.reference_point:
        height = site.delta[0] if 0 <= site.delta[0] <= _MAX_HEIGHT else None
        frames.append(station.build_position(station.Position(station_id, point, height)))
    (antenna_serial, antenna), (serial, receiver, firmware) = site.antenna, site.receiver
    equipment = station.Equipment(station_id, antenna, antenna_serial, receiver, firmware, serial)
    frames += [station.build_equipment(equipment, number) for number in (1008, 1033)]
    if site.biases:
        metres = {code[1:]: bias for code, bias in site.biases.items()}
        frames.append(biases.build(station_id, biases.Biases(True, metres)))
    return frames
