"""Head ends, mux and rovers through a month of faults, on an event loop that skips its waits."""

import logging

from benchmarks.month import plants
from benchmarks.month.calendar import Plan, live
from benchmarks.soak import BrokenPromiseError
from caster.service.logs import configure_logging


def report(plan: Plan, seed: int) -> str:
    configure_logging(logging.ERROR)
    month = live(plan, seed)
    if broken := [f"Broken promise: {each}" for each in month.broken_promises()]:
        raise BrokenPromiseError("\n".join([month.report(), "", *broken]))
    return month.report()


def run() -> str:
    figures = report(Plan(), seed=0)
    planted, unnoticed = plants.missed()
    if unnoticed:
        raise BrokenPromiseError(f"{figures}\n\nPlanted, and not noticed: {unnoticed}")
    found = "\n".join(f"- {what}." for what in planted)
    return (
        f"{figures}\n\nEach of these faults was then planted in a short run, and found:\n\n{found}"
    )
