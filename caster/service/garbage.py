"""Paces Python's garbage collector by the size of the service.

By default it searches after 700 allocations. With hundreds of stations that is many times in each
epoch, and takes a tenth of the CPU time or more. With a fixed higher number, a small service keeps
megabytes of closed connections. A quiet service also reaches a full search only after hours, and
keeps the decoders of past broadcasts until then.
"""

import gc
import sys

from caster.service.supervision import Supervised, every_second

_LEAST, _MOST = 700, 20_000  # allocations between searches
_BLOCKS_PER_ALLOCATION = 40
# A full search follows growth by so many blocks, or by half for a large service.
_LEAST_GROWTH = 5000


def pace_collector() -> Supervised:
    # What exists by now lives for ever, and searching it for garbage would delay epochs.
    gc.freeze()
    at_start, kept = sys.getallocatedblocks(), 0

    def adjust(_now: float) -> None:
        nonlocal kept
        grown = sys.getallocatedblocks() - at_start
        if grown - kept > max(_LEAST_GROWTH, kept // 2):
            gc.collect()
            grown = sys.getallocatedblocks() - at_start
            kept = grown
        kept = min(kept, grown)
        gc.set_threshold(max(_LEAST, min(grown // _BLOCKS_PER_ALLOCATION, _MOST)))

    return every_second(adjust, task="garbage")
