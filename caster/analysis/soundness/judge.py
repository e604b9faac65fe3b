"""A sound base agrees with itself: its position, its ranges and its stamps tell one story."""

from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress

from caster import rtcm3
from caster.analysis.soundness.faults import Fault, is_sound, length
from caster.analysis.soundness.place import PlaceCheck, impossibility
from caster.analysis.soundness.ranging import RangeCheck
from caster.analysis.soundness.stamps import StampCheck
from caster.codec.settings import MIN_SATELLITES
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.system import Satellite
from caster.stream import Epoch, Message
from caster.stream.contents import observed

# A satellite counts for so many seconds, and a base has as long to show enough of them.
_IN_VIEW = 4.0
_CONVINCING_REPEATS = 5
_STAMPED_BYTES = 7  # of an RTCM 3 payload; the stamp is among them


class Soundness:
    """One for each base. Times are those of the epochs, on any clock that never goes back."""

    def __init__(self, configured: Ecef | None = None) -> None:
        self._place = PlaceCheck(configured)
        self._ranges = RangeCheck()
        self._stamps = StampCheck()
        self._time = 0.0
        self._seen: dict[Satellite, float] = {}
        self._few_since: float | None = None
        self._few = False
        self._under_one_stamp: dict[Hashable, Counter[Hashable]] = {}
        self._values: list[bytes] = []  # of the latest epoch
        self._same_values = self._same_stamps = 0

    def add(self, epoch: Epoch) -> None:
        self._time = time = epoch.time
        observations = []
        for message in epoch.messages:
            self._stamps.note(message, time)
            if message.more is None:
                self._place.note(message, time)
            else:
                observations.append(message)
        self._ranges.add(epoch, None if self._place.moving(time) else self._place.position)
        if observations:
            self._stamps.compare(time)
            self._observe(observations)

    @property
    def sound(self) -> bool:
        return is_sound(self.reasons)

    @property
    def faults(self) -> dict[Fault, str]:
        """Each with its details."""
        faults = self._place.faults(self._time)
        if distance := self._ranges.contradiction:
            faults[Fault.CONTRADICTED_POSITION] = f"they put the antenna {length(distance)} away"
        if max(self._same_values, self._same_stamps) >= _CONVINCING_REPEATS:
            faults[Fault.REPEATED_EPOCH] = "the base sends the same one again and again"
        if self._few:
            faults[Fault.FEW_SATELLITES] = f"{len(self._seen)}, where RTK needs {MIN_SATELLITES}"
        if complaint := self._stamps.complaint:
            faults[Fault.WRONG_TIME] = complaint
        return faults

    @property
    def reasons(self) -> list[str]:
        """The faults as a status gives them."""
        return [f"{fault}: {details}" for fault, details in self.faults.items()]

    def _observe(self, observations: list[Message]) -> None:
        time, values = self._time, []
        earlier, self._under_one_stamp = self._under_one_stamp, {}
        for message in observations:
            with suppress(DataError):
                satellites, bands = observed(message)
                self._seen.update(dict.fromkeys(satellites, time))
                # Several messages may share a stamp, but then they are about different signals.
                stamp = message.stamp
                counts = self._under_one_stamp.setdefault(stamp, earlier.get(stamp) or Counter())
                counts[message.number, *satellites, *sorted(bands)] += 1
                if satellites and isinstance(message, rtcm3.Frame):
                    values.append(message.payload[_STAMPED_BYTES:])
        self._same_stamps = min(
            (max(c.values()) for c in self._under_one_stamp.values()), default=0
        )
        self._same_values = self._same_values + 1 if values and values == self._values else 0
        self._values = values
        self._count_satellites(time)

    def _count_satellites(self, time: float) -> None:
        self._seen = {each: seen for each, seen in self._seen.items() if time - seen < _IN_VIEW}
        if not 0 < len(self._seen) < MIN_SATELLITES:
            self._few_since = None
        elif self._few_since is None:
            self._few_since = time
        self._few = self._few_since is not None and time - self._few_since >= _IN_VIEW


def without_impossible_positions(messages: Iterable[Message]) -> tuple[Message, ...]:
    return tuple(message for message in messages if not impossibility(message))
