"""What each frame type costs in delay, and what receiving it costs in CPU time."""

from benchmarks.support import cpu_seconds, table
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS, Receiver, Transmitter
from tests.darc.air import FRAMES, blocks_of, longest_wait, messages, noisy

SIZES = (4, 8, 12, 13)
ERROR_RATES = (0, 0.02, 0.06, 0.5)


def _load(frame: str, error_rate: float) -> str:
    air = noisy(b"".join(blocks_of(messages(200), frame)), error_rate)

    def receive() -> None:
        receiver = Receiver()
        for at in range(0, len(air), BLOCK_BYTES):
            receiver.feed(air[at : at + BLOCK_BYTES])

    (seconds,) = cpu_seconds(receive)
    return f"{100 * seconds / (len(air) / BLOCK_BYTES * BLOCK_SECONDS):.2f}"


def run() -> str:
    delays = table(
        ["Frame", "bit/s", *(f"Delay for {size} blocks, s" for size in SIZES)],
        (
            [
                frame,
                f"{160 * Transmitter(frame).data_blocks_per_second:,.0f}",
                *(f"{longest_wait(frame, size, range(284)):.2f}" for size in SIZES),
            ]
            for frame in FRAMES
        ),
    )
    loads = table(
        ["Frame", *(f"% of a core at {100 * rate:g} % bit errors" for rate in ERROR_RATES)],
        ([frame, *(_load(frame, rate) for rate in ERROR_RATES)] for frame in FRAMES),
    )
    return f"{delays}\n\n{loads}"
