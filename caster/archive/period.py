"""One station's file for one hour or day."""

from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

from caster.archive.growing import GrowingGzip, can_grow
from caster.archive.repair import EPOCHS_PER_RUN, repair, rewrite, skim, utc_now
from caster.capture.opening import file_chunks
from caster.capture.unpack import unpack
from caster.errors import DataError
from caster.rinex import CompactWriter, Epoch, Event, Reader
from caster.rinex.records import HEADER_RECORDS, RINEX_3, Measured
from caster.rinex.site import Site, build_header, type_lines
from caster.transform.rinex.collect import Observed, Types

# What a base tells late belongs in the header, where every program finds it. So a young file is
# written again. An older one gets a header record in mid-file, which takes no time.
MAX_REWRITE_BYTES = 1 << 20
MAX_REWRITES = 16


class PeriodFile:
    """After an `OSError` this object is spent; a new one goes on where the file ends."""

    def __init__(self, path: Path, first: Observed, site: Site, types: Types) -> None:
        """`types` are those to expect. If the file is there already, it is continued."""
        self.path = path
        self.types = deepcopy(types)
        self.unsaved = 0  # epochs
        self._site = deepcopy(site)
        self._last = datetime.min
        self._rewrites_left = MAX_REWRITES
        self._run = 0
        if not self._resume():
            first.widen(self.types)
            header = build_header(site, self.types, utc_now(), first.time)
            self._writer = CompactWriter(header, utc_now())
            self._text = [self._writer.start()]
        self._file = GrowingGzip(path)

    def add(self, observed: Observed, site: Site) -> bool:
        """False for an epoch that is not later than the file's last."""
        if observed.time <= self._last:
            return False
        self._keep_header_true(observed, site)
        if self._run >= EPOCHS_PER_RUN:
            self._writer.initialise()
            self._run = 0
        self._text.append(self._writer.write(observed.in_columns(self.types)))
        self._last = observed.time
        self._run += 1
        self.unsaved += 1
        return True

    def save(self, *, durable: bool = False) -> None:
        if self._text or durable:
            self._file.append(b"".join(self._text), durable=durable)
        self._text, self.unsaved = [], 0

    def _resume(self) -> bool:
        if self.path.exists():
            try:
                self._take_over()
            except DataError:
                repair(self.path)
                if self.path.exists():
                    self._take_over()
        return self.path.exists()

    def _take_over(self) -> None:
        if not can_grow(self.path):
            raise DataError("it does not end as a growing file does")
        reader = Reader(skim(self.path))
        self._site = Site()
        self._site.read(reader.header.lines)
        for record in reader:
            if isinstance(record, Event):
                self._site.read(record.lines)
                self._rewrites_left = 0
            else:
                self._last = record.time
        self.types = reader.types.by_system
        self._writer, self._text = CompactWriter(reader.header, utc_now()), []

    def _keep_header_true(self, observed: Observed, site: Site) -> None:
        if self._site.contradicts(site):
            self._add_event(self._site.change_to(site))
        old_site, old_types = deepcopy(self._site), dict(self.types)
        self._site.complete(site)
        if not observed.widen(self.types) and self._site == old_site:
            return
        known = {*old_site.station_lines(), *old_site.glonass_lines()}
        news = list(type_lines({s: t for s, t in self.types.items() if t != old_types.get(s)}))
        for lines in (self._site.station_lines(), self._site.glonass_lines()):
            news += [] if known.issuperset(lines) else lines
        if not news:
            return
        if self._rewrites_left and self._file.text_size < MAX_REWRITE_BYTES:
            self._rewrite(observed.time)
        else:
            self._add_event(Event.of(RINEX_3, HEADER_RECORDS, news))

    def _add_event(self, event: Event) -> None:
        self._text.append(self._writer.write(event))
        self._rewrites_left = 0

    def _rewrite(self, time: datetime) -> None:
        self.save()
        reader = Reader(unpack(file_chunks(self.path)))
        old = reader.types.by_system
        epochs = (_rearranged(r, old, self.types) for r in reader if isinstance(r, Epoch))
        first = list(islice(epochs, 1))
        header = build_header(self._site, self.types, utc_now(), first[0].time if first else time)
        rewrite(self.path, header, chain(first, epochs))
        self._file = GrowingGzip(self.path)
        self._writer.initialise()
        self._rewrites_left -= 1


def _rearranged(epoch: Epoch, old: Types, new: Types) -> Epoch:
    rows = {}
    for name, (values, flags) in epoch.satellites.items():
        cells = {t: (values[i], flags[2 * i : 2 * i + 2]) for i, t in enumerate(old[name[0]])}
        row = [cells.get(t, (None, "  ")) for t in new[name[0]]]
        rows[name] = Measured([value for value, _ in row], "".join(flag for _, flag in row))
    return replace(epoch, satellites=rows)
