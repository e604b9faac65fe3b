"""What a capture holds, for `caster inspect`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from statistics import median

from caster import rtcm3
from caster.analysis.soundness import Fault, Soundness
from caster.analysis.ssr import Json, SsrSummary
from caster.gnss.geodesy import to_geodetic
from caster.stream import Epoch, MessageFramer
from caster.stream.names import message_name
from caster.stream.summary import StreamSummary


class Inspection:
    def __init__(self) -> None:
        self._summary = StreamSummary()
        self._ssr = SsrSummary()
        self._soundness = Soundness()
        self._faults: dict[Fault, str] = {}  # each as it first showed
        self._names: dict[int, str] = {}
        self._stations: set[int] = set()
        self._steps: Counter[float] = Counter()
        self._epochs = 0
        self._span: tuple[float, float] | None = None

    def add(self, epoch: Epoch) -> None:
        before = self._summary.last_observed
        self._summary.add(epoch.messages, epoch.time)
        self._epochs += self._summary.last_observed != before
        first, last = self._span or (epoch.time, epoch.time)
        if epoch.time > last:
            self._steps[round(epoch.time - last, 2)] += 1
        self._span = first, epoch.time
        self._soundness.add(epoch)
        self._faults = self._soundness.faults | self._faults
        for message in epoch.messages:
            if message.number not in self._names:
                self._names[message.number] = message_name(message)
            if message.station is not None:
                self._stations.add(message.station)
            if isinstance(message, rtcm3.Frame):
                self._ssr.feed(message)

    def report(self, framer: MessageFramer) -> Json:
        summary = self._summary
        interval = median(self._steps.elements()) if self._steps else None
        duration = self._span[1] - self._span[0] + interval if self._span and interval else None
        size = summary.message_bytes.total()
        position = None
        if summary.position:
            ecef = [round(axis, 4) for axis in summary.position]
            position = {"ecef": ecef, **to_geodetic(summary.position)._asdict()}
        equipment = asdict(summary.equipment).items()
        return {
            "format": f"RTCM {summary.version}",
            "messages": {str(number): count for number, count in sorted(summary.messages.items())},
            "bytes": size,
            "skipped_bytes": framer.skipped_bytes,
            "damaged_messages": framer.bad_frames,
            "epochs": self._epochs,
            "interval_s": interval,
            "duration_s": duration and round(duration, 3),
            "bit_rate": duration and round(8 * size / duration),
            "station_ids": sorted(self._stations),
            "position": position,
            "equipment": {name: text for name, text in equipment if text and isinstance(text, str)},
            "satellites": [str(satellite) for satellite in summary.all_satellites],
            "faults": [f"{fault}: {details}" for fault, details in self._faults.items()],
            "ssr": self._ssr.summary() if self._ssr else None,
        }

    def lines(self, framer: MessageFramer) -> Iterator[str]:
        report, summary = self.report(framer), self._summary
        facts = {
            "format": report["format"],
            "size": f"{report['bytes']:,} bytes in {summary.messages.total():,} messages",
            "skipped": f"{framer.skipped_bytes:,} bytes, {framer.bad_frames:,} damaged message(s)",
        }
        if report["duration_s"]:
            facts["duration"] = f"{report['duration_s']:g} s at {report['bit_rate']:,} bit/s"
            facts["epochs"] = f"{self._epochs:,} with observations; step {report['interval_s']:g} s"
        facts["station id"] = ", ".join(map(str, report["station_ids"])) or "none"
        place = "{latitude:.8f}°, {longitude:.8f}°, {height:.3f} m"
        facts["position"] = place.format_map(report["position"]) if summary.position else "none"
        for name, text in report["equipment"].items():
            # A stream's text must not be able to steer the terminal.
            facts[name.replace("_", " ")] = text if text.isprintable() else repr(text)
        for system, count in Counter(s.system for s in summary.all_satellites).items():
            bands = " ".join(sorted(summary.bands.get(system, ())))
            facts[system.label] = f"{count} satellites" + (f" on bands {bands}" if bands else "")
        yield from (f"{name:<16} {text}" for name, text in facts.items())
        yield from (f"{'fault':<16} {fault}" for fault in report["faults"])

        yield f"\n{'type':>5} {'count':>8} {'every':>8} {'bytes':>6}  content"
        for number, count in sorted(summary.messages.items()):
            period = summary.period(number)
            every = f"{period:.3g} s" if period else "-"
            share = summary.message_bytes[number] / report["bytes"]
            yield f"{number:>5} {count:>8,} {every:>8} {share:>6.1%}  {self._names[number]}"
        if self._ssr:
            yield ""
            yield from self._ssr.lines()
