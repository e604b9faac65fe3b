"""The report of `caster analyze`, as tables and as a picture."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

from caster.air.fitting import Fit
from caster.analysis.planning import Plan, Report, Row, StationReport
from caster.analysis.sites import SiteReport

_OURS = ("iar2", "iar3")


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], texts: int) -> Iterator[str]:
    """The first `texts` columns go to the left, and the figures to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for line in (header, *rows):
        cells = enumerate(zip(line, widths, strict=True))
        yield "  ".join(c.ljust(w) if n < texts else c.rjust(w) for n, (c, w) in cells).rstrip()


def _seconds(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 2):g} s"


def _row(row: Row) -> list[str]:
    cells = [row.method, row.profile, f"{row.bit_rate:,.0f}", f"{row.size:.1%}"]
    cells += [f"{row.blocks_per_s:.1f}", *(f"{share:.0%}" for share in row.share.values())]
    got = row.availability
    if got is None:
        return [*cells, _seconds(row.join_s), "-", "-", "-"]
    shares = f"{got.observations:.1%}", f"{got.epochs:.1%}"
    return [*cells, _seconds(row.join_s), *shares, _seconds(got.longest_outage)]


def _station(station: StationReport) -> Iterator[str]:
    yield f"{station.name} ({_seconds(station.duration_s)})"
    header = ["method", "profile", "bit/s", "size", "blocks/s", *station.rows[0].share]
    header += ["join", "obs", "epochs", "outage"]
    yield from _table(header, [_row(row) for row in station.rows], texts=2)
    for row in station.rows:
        if row.bits and row.method in _OURS:
            parts = (
                f"{purpose} {share:.0%}" for purpose, share in row.bits.items() if share >= 0.005
            )
            name = ", ".join(filter(None, (row.method, row.profile)))
            yield f"Bits of {name}: {', '.join(parts)}"


def _plan(plan: Plan) -> list[str]:
    epochs = "all" if plan.interval_s is None else f"every {_seconds(plan.interval_s)}"
    if plan.max_satellites:
        epochs = str(Fit(plan.max_satellites, plan.interval_s or 1))
    lost = "-" if plan.lost_epochs is None else str(plan.lost_epochs)
    figures = f"{plan.load:.0%}", "yes" if plan.fits else "no", _seconds(plan.max_delay_s), lost
    return [plan.channel, plan.profile, epochs, *figures]


def lines(report: Report) -> Iterator[str]:
    for station in report.stations:
        yield from _station(station)
        yield ""
    bursts = f" and {report.burst_s:g} s in every 30" if report.burst_s else ""
    yield "A1, C: share of such a DARC channel. join: from tuning in to every satellite."
    yield f"With {100 * report.loss:g} % of the packets{bursts} lost:"
    yield "obs: observations that come out. epochs: those with five satellites or more."
    yield "outage: the longest time without such an epoch."
    yield "\nTogether, with the directory"
    header = "channel", "profile", "epochs", "load", "fits", "longest delay", "epochs thinned"
    yield from _table(header, [_plan(plan) for plan in report.together], texts=3)


def site_lines(sites: Sequence[SiteReport]) -> Iterator[str]:
    for site in sites:
        carried = sum(not row.left_out for row in site.stations)
        verdict = "fits" if site.fits else "does not fit"
        yield f"{site.name}: {carried} station(s) take {site.load:.0%} of the channel; {verdict}"
        rows = [
            [
                row.name,
                row.left_out or "yes",
                "-" if row.distance_km is None else f"{row.distance_km:.1f}",
                "-" if row.bit_rate is None else f"{row.bit_rate:,.0f}",
                f"{row.share:.0%}",
            ]
            for row in site.stations
        ]
        yield from _table(("station", "on the air", "km", "bit/s", "share"), rows, texts=2)
        yield ""


def plot(report: Report, output: BinaryIO, file_type: str) -> None:
    """Needs matplotlib."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    rows = [(station.name, row) for station in report.stations for row in station.rows]
    labels = [f"{name}: {row.method} {row.profile}".replace("$", r"\$") for name, row in rows]
    colours = ["tab:blue" if row.method in _OURS else "tab:gray" for _, row in rows]
    places = range(len(rows))
    figure = Figure(figsize=(11, min(200, 1.2 + 0.3 * len(rows))), layout="constrained")
    load, survival = figure.subplots(1, 2, sharey=True)
    load.barh(places, [row.share["C"] for _, row in rows], color=colours)
    load.axvline(1, color="tab:red", linewidth=1)
    load.set_yticks(places, labels)
    load.invert_yaxis()
    load.set_title("Share of a frame C channel")
    shares = [row.availability.observations if row.availability else 0 for _, row in rows]
    survival.barh(places, shares, color=colours)
    survival.set_xlim(0, 1)
    bursts = f" and {report.burst_s:g} s bursts" if report.burst_s else ""
    survival.set_title(f"Observations that come out at {100 * report.loss:g} % loss{bursts}")
    for axes in (load, survival):
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.savefig(output, format=file_type)
