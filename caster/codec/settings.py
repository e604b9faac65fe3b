"""What can be chosen about an encoder."""

from dataclasses import dataclass
from typing import Literal, get_args

from caster.errors import UsageError
from caster.transform.bands import Bands
from caster.transform.preparation import Profile

Method = Literal["stripped", "rm", "ir", "ar", "iar", "iar2", "iar3"]
METHODS: tuple[Method, ...] = get_args(Method)

MIN_PACKET = 56  # what is left of a 64-byte radio frame
MIN_IAR3_PACKET = 32
MAX_PACKET = 255  # a DARC long message
MIN_IDS_INTERVAL = 1.0
MAX_IDS_INTERVAL = 60.0
RUN_ID_BITS = 24
MIN_SATELLITES = 5  # fewer give no fix
MAX_SATELLITES = 64


def check_profile(method: Method, profile: Profile) -> None:
    if method == "iar3" and profile != "lossless":
        raise UsageError(f"iar3 takes no profile, as it rounds by itself: leave out {profile}")


@dataclass(frozen=True, slots=True)
class CodecSettings:
    method: Method = "iar2"
    ids_interval: float = 10.0  # seconds
    max_packet: int = MAX_PACKET  # bytes
    run_id: int | None = None  # tells this run from any other; random unless a test fixes it
    stagger: float = 0.0  # 0 to 1: where this station's anchors fall, to keep a channel's load flat
    block_aligned: bool = True  # packets go into DARC blocks, whose padding is free to use
    multiplexed: bool = False  # iar3 then starts with a burst only if the link has room to spare
    bands: Bands = "l1l2"  # for iar3, which chooses its own signals
    max_satellites: int | None = None  # for iar3

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UsageError(f"unknown method {self.method!r}; use one of {', '.join(METHODS)}")
        if not MIN_IDS_INTERVAL <= self.ids_interval <= MAX_IDS_INTERVAL:
            raise UsageError(
                f"the IDS interval must be {MIN_IDS_INTERVAL:g} to {MAX_IDS_INTERVAL:g} s, "
                f"not {self.ids_interval:g}"
            )
        least = MIN_IAR3_PACKET if self.method == "iar3" else MIN_PACKET
        if not least <= self.max_packet <= MAX_PACKET:
            raise UsageError(
                f"max_packet must be {least} to {MAX_PACKET} bytes, not {self.max_packet}"
            )
        if self.run_id is not None and not 0 <= self.run_id < 1 << RUN_ID_BITS:
            raise UsageError(f"run_id must fit into {RUN_ID_BITS} bits, unlike {self.run_id}")
        if self.max_satellites is None:
            return
        if self.method != "iar3":
            raise UsageError(f"max_satellites needs the method iar3, not {self.method}")
        if not MIN_SATELLITES <= self.max_satellites <= MAX_SATELLITES:
            raise UsageError(
                f"max_satellites must be {MIN_SATELLITES} to {MAX_SATELLITES}, "
                f"not {self.max_satellites}"
            )
