"""A link's bytes to each station's RTCM: framing, network, keys, directory and decoders."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal

from caster import darc
from caster.air import directory, format2
from caster.air.addresses import DIRECTORY_ADDRESS, REUSE_AFTER
from caster.air.check import unsealed
from caster.air.directory import Directory, Page
from caster.air.following import Followed, Follower
from caster.air.keys import MAX_KEYS, Key
from caster.air.radio import RadioReceiver, readings
from caster.air.tuner import Tuner
from caster.errors import DataError, UsageError
from caster.stream import Message, MessageWriter
from caster.transform.slips import CycleWatch

MAX_UNLISTED = 64  # addresses that are decoded ahead of the directory
UNLISTED_IDLE = 30.0  # seconds
# By twice this age, an address in the directory may have gone to another station.
DIRECTORY_LIFE = REUSE_AFTER / 2
# Packets that could not be verified are tried again when the first beacon comes.
MAX_EARLY = 256
_EARLY_LIFE = 12.0  # seconds
_TIDY_INTERVAL = 1.0  # seconds
_NEVER = float("-inf")


class Receiver:
    """Takes what `caster serve` or `caster mux` sends, and gives each station's RTCM by name.

    Bytes may be lost, damaged or forged: what cannot be believed is counted and left out, and
    nothing is raised. It reads no clock: `now` is in seconds on any steady clock of the caller's.
    """

    def __init__(
        self,
        link: Literal["radio", "darc"] = "radio",
        *,
        network: str | None = None,
        keys: Iterable[str] = (),
    ) -> None:
        """Raises `UsageError` for a setting that is not allowed.

        `link` says whether the bytes are a serial radio's or DARC blocks. With `network`, only that
        one is heard. With `keys`, each the text of a key file, only what is authentic is given.
        """
        if link not in ("radio", "darc"):
            raise UsageError(f"the link is 'radio' or 'darc', not {link!r}")
        self._link = darc.Receiver() if link == "darc" else RadioReceiver()
        self._follower = Follower()
        self._followed: Followed | None = None  # the broadcast that directory and tuners are of
        self._directory = Directory()
        self._tuners: dict[int, Tuner] = {}
        self._early: deque[tuple[int, bytes, float]] = deque(maxlen=MAX_EARLY)
        self._writers: dict[int, MessageWriter] = {}
        self._watches: defaultdict[int, CycleWatch] = defaultdict(CycleWatch)  # outlive the tuners
        self._output: dict[str, bytes] = {}
        self._counts: Counter[str] = Counter()
        self._unknown_directory = False
        self._now = 0.0
        self._packet_heard = self._directory_heard = self._tidied = _NEVER
        self.configure(network=network, keys=keys)

    def configure(self, *, network: str | None = None, keys: Iterable[str] = ()) -> None:
        """Replace network and keys. A broadcast that still suits them goes on without a gap."""
        self._configure(
            network, [Key(text) for text in ([keys] if isinstance(keys, str) else keys)]
        )

    @property
    def deadline(self) -> float | None:
        """When to call `poll` if nothing is fed before; None while nothing waits."""
        deadlines = (tuner.deadline for tuner in self._tuners.values())
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    def feed(self, data: bytes, now: float) -> dict[str, bytes]:
        """Take any slice of the link's bytes. Gives whole RTCM messages, by station."""
        self._pass_time(now)
        if isinstance(self._link, RadioReceiver):
            self._take_frames(self._link, bytes(data))
        else:
            self._take_messages(self._link.feed(bytes(data)))
        return self._collected()

    def poll(self, now: float) -> dict[str, bytes]:
        """What has waited past `deadline` for a packet that did not come."""
        self._pass_time(now)
        return self._collected()

    def flush(self) -> dict[str, bytes]:
        """All that waits, for when the bytes end or the link drops. More may follow."""
        if isinstance(self._link, RadioReceiver):
            self._take_frames(self._link, b"\0")
        else:
            self._take_messages(self._link.flush())
        for tuner in list(self._tuners.values()):
            self._run(tuner, partial(tuner.flush, self._now))
        return self._collected()

    @property
    def network(self) -> str | None:
        """The one that it follows. Air format 1 has none."""
        return (self._followed.network or None) if self._followed else None

    @property
    def other_networks(self) -> list[str]:
        """Those heard in the last 30 s. Their names are not authenticated."""
        return self._follower.other_networks(self._now)

    @property
    def stations(self) -> list[str]:
        """The names in the directory."""
        return sorted(entry.name for entry in self._directory.entries.values())

    @property
    def problems(self) -> list[str]:
        """What a user should act on, such as a wrong key, in sentences that may change."""
        problems = self._channel_problems()
        for tuner in self._tuners.values():
            if tuner.entry and tuner.needs_upgrade(self._now):
                problems.append(f"{tuner.entry.name}: unknown format; upgrade darc-caster")
        return problems

    def counts(self, station: str | None = None) -> dict[str, int]:
        """Totals for the link, or for a station since it was last tuned in."""
        if station is None:
            good, bad = self._blocks()
            packets = {name: self._counts[name] for name in ("packets", "refused")}
            return {"blocks": good + bad, "blocks_lost": bad, **packets}
        for tuner in self._tuners.values():
            if tuner.entry and tuner.entry.name == station:
                return dict(tuner.counts)
        raise UsageError(f"no station {station!r} is on the air")

    # The rover service overrides these, to have messages in place of bytes.

    def _new_tuner(self, address: int, *, shared: bool) -> Tuner:
        return Tuner(address, self._now, shared=shared)

    def _on_packet(self, data: bytes) -> None: ...

    def _on_listed(self, tuner: Tuner, *, first: bool) -> None: ...

    def _on_dropped(self, tuner: Tuner) -> None:
        self._writers.pop(tuner.address, None)

    def _on_messages(self, tuner: Tuner, messages: list[Message]) -> None:
        assert tuner.entry is not None
        shown = self._watches[tuner.address].show(messages, tuner.cycles, self._now)
        data = self._writers.setdefault(tuner.address, MessageWriter()).write(shown)
        self._output[tuner.entry.name] = self._output.get(tuner.entry.name, b"") + data

    def _run(self, tuner: Tuner, step: Callable[[], list[Message]]) -> None:
        if messages := step():
            if self._followed and self._followed.is_format_1:
                self._followed.heard = self._now
            self._on_messages(tuner, messages)

    def _configure(self, network: str | None, keys: list[Key]) -> None:
        if network is not None and not re.fullmatch(directory.NAME_PATTERN, network):
            raise UsageError(f"{network!r} cannot be a network's name")
        if len(keys) > MAX_KEYS:
            raise UsageError(f"a rover holds at most {MAX_KEYS} keys, not {len(keys)}")
        self._follower.configure(network, keys)
        if self._follower.followed is None:
            self._start_over()

    def _collected(self) -> dict[str, bytes]:
        output, self._output = self._output, {}
        return output

    def _blocks(self) -> tuple[int, int]:
        """Good and lost ones. On a radio, a block is a frame."""
        if isinstance(self._link, darc.Receiver):
            return self._link.good_blocks, self._link.counts.lost
        return self._link.packets + self._counts["frames"], self._link.bad_frames

    def _channel_problems(self) -> list[str]:
        problems = [*self._follower.problems(self._now), self._directory.conflict(self._now)]
        problems += [
            f"conflict: two head ends send on address {address}, so nothing is given for "
            f"{tuner.entry.name}"
            for address, tuner in self._tuners.items()
            if tuner.entry and tuner.conflict_until is not None
        ]
        if self._unknown_directory:
            problems.append("the directory is in an unknown format; upgrade darc-caster")
        return [problem for problem in problems if problem]

    def _pass_time(self, now: float) -> None:
        self._now = now
        if now - self._tidied >= _TIDY_INTERVAL:
            self._tidied = now
            self._tidy(now)
        for tuner in list(self._tuners.values()):
            if tuner.deadline is not None and now >= tuner.deadline:
                self._run(tuner, partial(tuner.poll, now))

    def _tidy(self, now: float) -> None:
        if self._directory.entries and now - self._directory_heard > DIRECTORY_LIFE:
            self._start_over()
        for address, tuner in list(self._tuners.items()):
            heard = now if tuner.heard is None else tuner.heard
            idle = tuner.entry is None and now - heard > UNLISTED_IDLE
            if idle or (tuner.conflict_until is not None and now >= tuner.conflict_until):
                self._drop(address)

    def _start_over(self) -> None:
        self._followed = self._follower.followed
        self._directory = Directory(shared=self._shared)
        for address in list(self._tuners):
            self._drop(address)

    @property
    def _shared(self) -> bool:
        return self._followed is None or self._followed.is_format_1

    def _take_frames(self, link: RadioReceiver, data: bytes) -> None:
        for stuffed in link.split(data):
            taken = (
                each for each in readings(stuffed) if self._take_format_2(each.address, each.data)
            )
            if packet := next(taken, None):
                self._counts["frames"] += 1
                self._count(packet.data, accepted=True)
            elif packet := link.read(stuffed):
                self._count(packet.data, accepted=self._take_format_1(packet.address, packet.data))

    def _take_messages(self, messages: list[darc.Received]) -> None:
        for each in messages:
            accepted = self._take_format_2(each.address, each.data, late=each.late)
            self._count(
                each.data, accepted=accepted or self._take_format_1(each.address, each.data)
            )

    def _count(self, data: bytes, *, accepted: bool) -> None:
        self._packet_heard = self._now
        tuning_in = self._followed is None and not self._follower.hears_others(self._now)
        self._counts["packets"] += 1
        self._counts["refused"] += not (accepted or tuning_in)
        self._on_packet(data)

    def _take_format_2(self, address: int, data: bytes, *, late: bool = False) -> bool:
        if not data or data[0] < format2.OPEN or address > DIRECTORY_ADDRESS:
            return False
        if format2.is_beacon(address, data):
            return self._take_beacon(data)
        content = self._follower.take_packet(address, data, self._now, late=late)
        if content is not None:
            self._take_content(address, content, self._now)
        elif self._followed is None:
            self._early.append((address, data, self._now))
        return content is not None

    def _take_beacon(self, data: bytes) -> bool:
        page = self._follower.take_beacon(data, self._now)
        if page is None:
            if self._shared:
                for tuner in self._tuners.values():
                    tuner.forget_unknown()
            return False
        if self._follower.followed is not self._followed:
            self._start_over()
            if self._followed and self._followed.joined_late:
                self._take_early()
        if page:
            self._take_content(DIRECTORY_ADDRESS, page, self._now)
        return True

    def _take_early(self) -> None:
        """For their anchors and station messages. No station is listed yet, so none is given."""
        for address, data, heard in self._early:
            if address == DIRECTORY_ADDRESS or self._now - heard > _EARLY_LIFE:
                continue
            if (content := self._follower.take_packet(address, data, heard, late=True)) is not None:
                self._take_content(address, content, heard)

    def _take_content(self, address: int, content: bytes, heard: float) -> None:
        if address != DIRECTORY_ADDRESS:
            self._feed_tuner(address, format2.packet_of(content), heard)
            return
        self._unknown_directory = not directory.is_page_2(content)
        if not self._unknown_directory and (page := _parsed(directory.parse_page_2, content)):
            self._take_page(page)

    def _take_format_1(self, address: int, data: bytes) -> bool:
        if not data or address > DIRECTORY_ADDRESS or format2.is_beacon(address, data):
            return False
        if address == DIRECTORY_ADDRESS:
            return self._take_format_1_page(data)
        if not self._follower.reads_format_1:
            return False
        # Unless a beacon explains it, such a packet is the listed station's, in a later format.
        if data[0] >= format2.OPEN and (
            address not in self._directory.entries or self._follower.hears_others(self._now)
        ):
            return False
        self._directory.note_packet(address)
        self._feed_tuner(address, data, self._now)
        return True

    def _take_format_1_page(self, data: bytes) -> bool:
        page = _parsed(directory.parse_page, data)
        if page is None:
            later = data[0] != directory.FORMAT and unsealed(data) is not None
            self._unknown_directory |= later and self._shared
            return False
        if not self._follower.take_format_1_page(self._now):
            return False
        if self._followed is None:  # what was decoded until now was in this format
            self._followed = self._follower.followed
        elif self._follower.followed is not self._followed:
            self._start_over()
        self._unknown_directory = False
        self._take_page(page)
        return True

    def _take_page(self, page: Page) -> None:
        now = self._directory_heard = self._now
        for address in self._directory.take(page, now):
            self._drop(address)
        for entry in page[1]:
            if self._directory.entries.get(entry.address) != entry:
                continue
            if self._tuner(entry.address).is_outdated_by(entry):
                self._drop(entry.address)
            tuner = self._tuner(entry.address)
            first = tuner.entry is None
            messages = tuner.list_as(entry, now, undisputed=self._directory.settled)
            self._on_listed(tuner, first=first)
            self._run(tuner, messages.copy)

    def _feed_tuner(self, address: int, packet: bytes, heard: float) -> None:
        if address not in self._tuners:
            unlisted = {a: t.heard or 0.0 for a, t in self._tuners.items() if t.entry is None}
            if len(unlisted) >= MAX_UNLISTED:
                self._drop(min(unlisted, key=unlisted.__getitem__))
        tuner = self._tuner(address)
        self._run(tuner, partial(tuner.feed, packet, heard))

    def _tuner(self, address: int) -> Tuner:
        if address not in self._tuners:
            self._tuners[address] = self._new_tuner(address, shared=self._shared)
            if isinstance(self._link, RadioReceiver):
                self._tuners[address].expect_slow_packets()
        return self._tuners[address]

    def _drop(self, address: int) -> None:
        if tuner := self._tuners.pop(address, None):
            self._on_dropped(tuner)


def _parsed(parse: Callable[[bytes], Page], data: bytes) -> Page | None:
    try:
        return parse(data)
    except DataError:
        return None
