"""What the demo shows: a live table on a terminal, and plain lines anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table

from caster.cli.demo_chain import Chain

_LINE_EVERY = 5  # seconds
_COLUMNS = (
    "Sats", "RTCM\nbit/s", "On air\nbit/s", "Size\nin all", "Size\nof late",
    "Obs.\nin", "Obs.\nout", "Wrong",
)  # fmt: skip


def introduce(chain: Chain, duration: float) -> None:
    first, *_, last = (station.name for station in chain.stations)
    print(
        "All data in this demo is simulated. The head end and the rover are the real ones.\n"
        f"  {len(chain.stations)} bases -> head end -> one DARC channel, with bit errors and fades "
        "-> rover\n\n"
        f"  Head end dashboard  http://{chain.head_end_http}/\n"
        f"  Rover dashboard     http://{chain.rover_http}/\n"
        f"  RTCM by NTRIP       ntrip://{chain.ntrip}/{first}\n"
        f"  Mounts              {first} to {last}, NEAREST\n\n"
        f"Running {f'for {duration:g} s, or ' if duration else ''}until Ctrl-C.\n",
        flush=True,
    )


@contextmanager
def progress(chain: Chain) -> Iterator[Callable[[int], None]]:
    """Gives a function to call after each second of the run."""
    console = Console(markup=False, highlight=False)
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False, transient=True) as live:
            yield lambda second: live.update(
                Group(_table(chain), f"{second} s; {_channel(chain)}"), refresh=True
            )
    else:
        yield lambda second: _print_line(chain, second)


def summarise(chain: Chain) -> None:
    Console(markup=False, highlight=False).print(_table(chain))
    (heard,) = (channel.reception for channel in chain.rover.status().channels)
    assert heard is not None
    print(
        "Size is on air over RTCM. iar3 keeps two bands, with phase within 1 mm and code within\n"
        "1 m. On a full channel a base comes out when its anchors have had their turn, in 20 s.\n"
        f"Of {chain.channel.blocks} blocks, the channel put bit errors into {chain.channel.flawed} "
        f"and ruined {chain.channel.ruined}; the rover corrected {heard.blocks_corrected}.",
        flush=True,
    )


def _print_line(chain: Chain, second: int) -> None:
    if second % _LINE_EVERY == 0:
        ledgers = [station.ledger for station in chain.stations]
        print(
            f"{second:4} s: {sum(each.sent for each in ledgers)} observations in, "
            f"{sum(each.delivered for each in ledgers)} out, "
            f"{sum(each.wrong for each in ledgers)} wrong; {_channel(chain)}",
            flush=True,
        )


def _channel(chain: Chain) -> str:
    (channel,) = chain.head_end.status().channels
    return f"channel load {_share(channel.load, 1)}, blocks ruined {chain.channel.ruined}"


def _table(chain: Chain) -> Table:
    table = Table("Station", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in _COLUMNS:
        table.add_column(title, justify="right")
    sending = {each.name: each for each in chain.head_end.status().stations}
    for station in chain.stations:
        status, ledger = sending[station.name], station.ledger
        seconds = max(1, status.epochs)
        cells = (
            len(status.satellites),
            8 * status.bytes_in // seconds,
            8 * status.bytes_out // seconds,
            _share(status.bytes_out, status.bytes_in),
            _share(status.bit_rate_out, status.bit_rate_in),
            ledger.sent,
            ledger.delivered,
            ledger.wrong,
        )
        table.add_row(station.name, *map(str, cells), style="red" if ledger.wrong else None)
    return table


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.0f} %" if whole else "-"
