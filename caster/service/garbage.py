"""Paces Python's garbage collector by the size of the service.

By default it searches after 700 allocations. With hundreds of stations that is many times in each
epoch, and takes a tenth of the CPU time or more. With a fixed higher number, a small service keeps
megabytes of closed connections.
"""

import gc
import sys

from caster.service.supervision import Supervised, every_second

_LEAST, _MOST = 700, 20_000  # allocations between searches
_BLOCKS_PER_ALLOCATION = 40


def pace_collector() -> Supervised:
    # What exists by now lives for ever, and searching it for garbage would delay epochs.
    gc.freeze()
    at_start = sys.getallocatedblocks()

    def adjust(_now: float) -> None:
        grown = sys.getallocatedblocks() - at_start
        gc.set_threshold(max(_LEAST, min(grown // _BLOCKS_PER_ALLOCATION, _MOST)))

    return every_second(adjust, task="garbage")
