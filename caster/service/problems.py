"""All that is wrong with a service, each thing with its start."""

from caster.service.journal.conditions import conditions
from caster.service.journal.records import rfc3339
from caster.service.status import Problem, Status


class Onsets:
    """Remembers from one status to the next when each fault was first seen."""

    def __init__(self) -> None:
        self._began: dict[object, float] = {}

    def date(self, status: Status, now: float, utc: float) -> None:
        """Fill in `problems`, and `since` of each station that has one."""
        before, self._began = self._began, {}
        stations = {station.name: station for station in status.stations}
        for condition in conditions(status):
            if condition.sound:
                continue
            station = stations.get(condition.station or "")
            key = condition.key, str(condition.cause if station else None)
            self._began[key] = began = before.get(key, now)
            seconds = max(now - began, (station and station.silent_for) or 0.0)
            since = rfc3339(utc - seconds)
            if station:
                station.since = since
            status.problems.append(
                Problem(
                    kind=condition.kind,
                    station=condition.station,
                    message=condition.message,
                    since=since,
                    seconds=round(seconds, 1),
                )
            )
