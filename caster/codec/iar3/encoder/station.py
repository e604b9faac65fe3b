"""What the base says of itself, and when that is sent."""

from contextlib import suppress
from math import dist, inf

from caster.codec.iar3.format.site import NOTE_NUMBERS, Site
from caster.codec.iar3.format.syntax import MAX_TEXT, Record
from caster.errors import DataError
from caster.rtcm3 import numbers
from caster.rtcm3.frame import Frame
from caster.rtcm3.station import Equipment, build_equipment, parse_equipment
from caster.stream.contents import position_of

_ANTENNA, _ANTENNA_AND_SERIAL, _RECEIVER = 1007, 1008, 1033
_NOTES_MS = 30_000
# No receiver has a new site, and none gives out anything without it, so it goes again soon.
_REPEATS_MS = (1000, 4000)
_JITTER_MS = 20


class StationTexts:
    def __init__(self, interval_ms: int, stagger: float) -> None:
        self.changes = 0  # how often the site has changed
        self._interval = interval_ms
        self._stagger = stagger
        self._station: int | None = None
        self._position: Frame | None = None
        self._antenna: Frame | None = None
        self._equipment = Equipment(0)
        self._own_antenna = False  # it is from 1007 or 1008, not from 1033
        self._notes: dict[int, Frame] = {}
        self._site = b""
        self._stale = True
        self._site_due: list[float] = []  # out of turn
        self._site_sent = inf
        self._notes_due = -inf
        self._note_turns = 0

    @property
    def has_position(self) -> bool:
        return self._position is not None

    def learn(self, frame: Frame) -> float:
        """Gives the metres by which the position has changed."""
        number, moved = frame.number, 0.0
        if number in numbers.POSITIONS:
            moved = self._learn_position(frame)
        elif number in (_ANTENNA, _ANTENNA_AND_SERIAL, _RECEIVER):
            with suppress(DataError):
                self._learn_antenna(frame, parse_equipment(frame))
        if number in NOTE_NUMBERS:
            if number not in self._notes:
                self._notes_due, self._note_turns = min(self._site_due, default=-inf), 0
            self._notes[number] = frame
        return moved

    def keep_only(self, station: int | None) -> None:
        """Forgets what was said under another station id, for when the base is another."""
        if self._position and self._position.station != station:
            self._position = None
        if self._antenna and self._antenna.station != station:
            self._antenna, self._own_antenna = None, False
        self._notes = {number: n for number, n in self._notes.items() if n.station == station}
        self._stale = True

    def send_again(self, time: int, *, gentle: bool) -> None:
        """A gentle start gives nothing for half a round, so stations can take turns with these."""
        self._site_due, self._site_sent = [time + gentle * self._stagger * self._interval / 2], inf
        self._notes_due, self._note_turns = self._site_due[0], 0

    def due(self, station: int, time: int, step: int, *, spare: bool) -> list[tuple[Record, bytes]]:
        """The texts for an epoch whose observations bear that station id."""
        if self._stale or station != self._station:
            self._station, self._stale = station, False
            site = Site(station, self._position, self._antenna).to_bytes()
            if site != self._site:
                if self._site:
                    self._site_due = [time + delay for delay in (0, *_REPEATS_MS)]
                self._site = site
                self.changes += 1
        texts = []
        interval = self._interval // 2 if spare and self._interval > 4000 else self._interval
        urgent = self._site_due and time + _JITTER_MS >= self._site_due[0]
        if urgent or time + step > self._site_sent + interval + _JITTER_MS:
            texts.append((Record.SITE, self._site))
            self._site_due, self._site_sent = self._site_due[bool(urgent) :], time
        elif self._notes and time + _JITTER_MS >= self._notes_due:
            texts.append(self._note_text(station, time, spare=spare))
        if self._notes and step >= self._interval // 2 and time >= self._notes_due:
            texts.append(self._note_text(station, time, spare=spare))
        return texts

    def _note_text(self, station: int, time: int, *, spare: bool) -> tuple[Record, bytes]:
        self._notes_due = time + max(_NOTES_MS, 3 * self._interval)
        text = b""
        self._note_turns += 1
        for number in sorted(self._notes, reverse=True):
            # The receiver's type stands in for its GLONASS biases, so beside those it can wait.
            if number == _RECEIVER and len(self._notes) > 1 and not (self._note_turns % 2 or spare):
                continue
            frame = Frame.build(self._notes[number].with_station(station).payload)
            if len(text) + frame.size <= MAX_TEXT:
                text += frame.data
        return Record.NOTES, text

    def _learn_position(self, frame: Frame) -> float:
        position, former = position_of(frame), self._position
        before = former and position_of(former)
        moved = dist(before, position or (0, 0, 0)) if before else 0.0
        # Some bases send both 1005 and 1006. The one with the height stays.
        if former is None or moved or frame.number >= former.number:
            self._stale |= former != frame
            self._position = frame if position else None
        return moved

    def _learn_antenna(self, frame: Frame, equipment: Equipment) -> None:
        former = self._equipment
        same = self._antenna and (former.antenna, former.setup) == (
            equipment.antenna,
            equipment.setup,
        )
        if frame.number == _RECEIVER:
            if same or not (equipment.antenna or self._antenna):
                return
            # Where 1007 or 1008 says otherwise, those count.
            if self._antenna and self._own_antenna:
                return
            frame = build_equipment(equipment, _ANTENNA_AND_SERIAL)
        elif same and self._antenna and frame.number < self._antenna.number:
            return
        else:
            self._own_antenna = True
            frame = build_equipment(equipment, frame.number)
        self._stale |= frame != self._antenna
        self._antenna, self._equipment = frame, equipment
