"""One steady time for a stream whose stamps wrap, jump and come in several scales."""

from collections.abc import Sequence

from caster.gnss.system import System
from caster.gnss.time import Stamp, scale_lead_ms, wrap

# Corrections of several kinds are stamped up to this far apart in one stream.
STAMP_SPREAD_MS = 120_000
# So many epochs of corrections in a row that lie further back mean that their source restarted.
_RESTART_EPOCHS = 3
# Corrections set the time only in a stream that has had no observations for so many epochs.
_OBSERVATIONS_GONE_EPOCHS = 120


class Timeline:
    """Follows each time scale by itself, since the stamps of one epoch need not agree."""

    def __init__(self) -> None:
        self._now_ms = 0
        self._step_ms = 1000
        self._leads: dict[tuple[System, int], int] = {}  # a scale's reading less our time
        self._epochs_behind = 0
        self._epochs_unobserved = _OBSERVATIONS_GONE_EPOCHS

    @property
    def time(self) -> float:
        return self._now_ms / 1000

    def place_observations(self, stamps: Sequence[Stamp]) -> None:
        known = next((s for s in stamps if (s.system, s.period_ms) in self._leads), stamps[0])
        self._advance(self._ahead_ms(known))
        self._align(stamps)
        self._epochs_unobserved = 0

    def place_corrections(self, stamps: Sequence[Stamp]) -> None:
        self._epochs_unobserved += 1
        if self._epochs_unobserved <= _OBSERVATIONS_GONE_EPOCHS:
            return
        if not self._leads:
            self._align(stamps)
        ahead_ms, latest = max((self._ahead_ms(stamp), stamp) for stamp in stamps)
        self._epochs_behind = self._epochs_behind + 1 if ahead_ms < -STAMP_SPREAD_MS else 0
        if self._epochs_behind >= _RESTART_EPOCHS:
            self._leads.clear()
        elif ahead_ms < 0:
            return
        self._advance(ahead_ms)
        self._align([latest])

    def forget_corrections(self) -> None:
        """The next corrections are not to be measured against those before."""
        if self._epochs_unobserved >= _OBSERVATIONS_GONE_EPOCHS:
            self._leads.clear()

    def _advance(self, step_ms: int) -> None:
        # A step back is a restart or a replay; the stream then goes on at its usual pace.
        if step_ms > 0:
            self._step_ms = min(step_ms, 30_000)
        self._now_ms += self._step_ms if step_ms < 0 else step_ms

    def _align(self, stamps: Sequence[Stamp]) -> None:
        for stamp in stamps:
            self._leads[stamp.system, stamp.period_ms] = stamp.ms - self._now_ms

    def _ahead_ms(self, stamp: Stamp) -> int:
        lead = self._leads.get((stamp.system, stamp.period_ms))
        if lead is not None:
            return wrap(stamp.ms - lead - self._now_ms, stamp.period_ms)
        for (system, period_ms), other_lead in self._leads.items():
            lead = other_lead - scale_lead_ms(system) + scale_lead_ms(stamp.system)
            ahead = wrap(stamp.ms - lead - self._now_ms, min(period_ms, stamp.period_ms))
            if 0 <= ahead <= STAMP_SPREAD_MS:
                return ahead
        return 0
