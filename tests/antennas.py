"""Bases that can be carried about, and a receiver that knows where each observation was made."""

import math

from caster import rtcm3
from caster.gnss.geodesy import Geodetic, to_ecef, to_geodetic
from caster.sim import SimulatedBase
from caster.stream.kinds import is_position, station_key
from caster.stream.station import place_in
from tests.codec.support import START_MS, facts

HERE, THERE = Geodetic(50, 8, 100), Geodetic(50, 8.223, 100)  # 16 km apart


class Antenna:
    """It has station id 0, and names its position at once when it has been moved."""

    def __init__(self, place=HERE, seed=0, *, form="msm4", satellites=6, period=10, first=0):
        self.place = to_ecef(place)
        self.speed = 0.0
        self.period, self.due = period, first  # of the position, in seconds
        self.made_at = {}
        self.start_ms = START_MS
        self._base = SimulatedBase(form, seed, position=place, satellites=satellites)

    def move(self, metres):
        x, y, z = self.place
        self.place, self.due = (x, y + metres, z), -math.inf
        self._base._receiver._position = self.place
        self._base.position = to_geodetic(self.place)

    def messages(self, second):
        if self.speed:
            self.move(self.speed)
        gps_ms = self.start_ms + 1000 * second
        messages = [m for m in self._base.messages(gps_ms) if station_key(m) is None]
        if second >= self.due:
            self.due = second + self.period
            messages[:0] = self._base._report.station(self.place, gps_ms)
        messages = [message.with_station(0) for message in messages]
        self.made_at |= dict.fromkeys(measurements(messages), self.place)
        return messages


def measurements(messages):
    return facts(m.with_station(0) for m in messages if m.more is not None)


def misled(messages, *antennas):
    """The observations that came while the receiver held another position than their own."""
    held, wrong = None, []
    for message in messages:
        held = place_in(message) or held
        for fact in measurements([message]):
            (place,) = (each.made_at[fact] for each in antennas if fact in each.made_at)
            if held is not None and math.dist(held, place) > 0.02:
                wrong.append(message)
                break
    return wrong


def seconds_in(messages, antenna=None):
    """Those for which there are observations, of that antenna if one is given."""
    start = START_MS // 1000
    return sorted(
        {
            (message.stamp.ms // 1000 - start) % (message.stamp.period_ms // 1000)
            for message in messages
            if message.more is not None
            and (message.number == 1074 or not isinstance(message, rtcm3.Frame))
            and (antenna is None or measurements([message])[0] in antenna.made_at)
        }
    )


def positions_in(messages):
    return [message for message in messages if is_position(message)]
