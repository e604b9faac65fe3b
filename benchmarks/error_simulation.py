"""Real captures through encoder, DARC, a noisy channel and decoder, counting lost and wrong."""

import random
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from benchmarks.curves import log_plot
from benchmarks.error_bounds import decode_trials, undetectable
from benchmarks.support import DATA, table
from caster import rtcm2
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS, FrameType, LongMessage, Receiver, Transmitter
from caster.modem import Demodulator, Modulator
from caster.rtcm3 import msm, numbers, observations
from caster.stream import Message, read_epochs
from tests.modem.signals import noise, pcm, samples

SECONDS = 120
STATIONS = {256: ("iar2", "rtcm3/bd970-msm4.rtcm3"), 257: ("iar", "rtcm2/testglo.rtcm2")}
RANDOM_RATES = (0.01, 0.02, 0.03, 0.05, 0.06, 0.07)
BURST_RATES = (0.001, 0.01, 0.05, 0.1)
BURST_BITS = 160
EB_N0_DB = (4, 3, 2)
FORCED_SHARE = 0.05

Channel = Callable[[bytes], bytes]


def _values(messages: Iterable[Message]) -> Iterator[Hashable]:
    """Each observation with its time, and other messages whole. Loss may regroup observations."""
    for message in messages:
        if not isinstance(message, rtcm2.Message):
            if message.number in numbers.MSM:
                parsed = msm.parse(message)
                yield from ((parsed.time, cell) for cell in observations.from_msm(parsed))
            else:
                yield message.payload
        elif message.number in (18, 19):
            content = rtcm2.parse(message)
            head = (message.number, message.z_count, *content.fields.values())
            for item in content.items:
                yield head, *(value for name, value in item.items() if name != "more")
        else:
            yield message.number, message.z_count, message.data


class Broadcast:
    """Both stations on one channel, at their own pace."""

    def __init__(self, frame: FrameType) -> None:
        self.frame = frame
        self.packets: list[tuple[float, LongMessage]] = []
        self.values: dict[int, set[Hashable]] = {}
        for address, (method, name) in STATIONS.items():
            encoder = EpochEncoder(CodecSettings(method, run_id=address))
            capture = read_epochs([(DATA / name).read_bytes()])
            epochs = list(takewhile(lambda epoch: epoch.time < SECONDS, capture))
            self.values[address] = set(_values(m for epoch in epochs for m in epoch.messages))
            for epoch in epochs:
                for packet in encoder.encode(epoch, epoch.time):
                    self.packets.append((epoch.time, LongMessage(address, packet.data)))
        self.packets.sort(key=lambda packet: packet[0])
        self.air = b"".join(self._transmit())

    def _transmit(self) -> Iterator[bytes]:
        transmitter, waiting = Transmitter(self.frame), deque(self.packets)
        for slot in range(round((SECONDS + 6) / BLOCK_SECONDS)):
            while waiting and waiting[0][0] <= slot * BLOCK_SECONDS:
                transmitter.send(waiting.popleft()[1])
            yield transmitter.next_block()

    def through(self, channel: Channel, *, in_order: bool = False) -> dict[int, Counter[str]]:
        receiver = Receiver(in_order=in_order)
        received = receiver.feed(channel(self.air)) + receiver.flush()
        results = {}
        for address, true_values in self.values.items():
            sent = Counter(packet.data for _, packet in self.packets if packet.address == address)
            ours = [message for message in received if message.address == address]
            decoder = MessageDecoder()
            messages = [m for packet in ours for m in decoder.feed(packet.data, packet.time)]
            values = set(_values(messages + decoder.flush()))
            results[address] = Counter(
                packets=sent.total(),
                lost=(sent - Counter(packet.data for packet in ours)).total(),
                wrong_packets=sum(packet.data not in sent for packet in ours),
                values=len(true_values),
                right_values=len(values & true_values),
                wrong_values=len(values - true_values),
            )
        return results


def _with_errors(air: bytes, chances: float | np.ndarray) -> bytes:
    errors = np.random.default_rng(1).random(8 * len(air)) < chances
    return (np.frombuffer(air, np.uint8) ^ np.packbits(errors)).tobytes()


def random_errors(rate: float) -> Channel:
    return lambda air: _with_errors(air, rate)


def bursts(rate: float) -> Channel:
    """Gilbert's channel: clean, but for spells of random bits."""

    def channel(air: bytes) -> bytes:
        rng, chances, at = random.Random(1), np.zeros(8 * len(air)), 0
        while at < len(chances):
            start = at + round(rng.expovariate(2 * rate / (1 - 2 * rate) / BURST_BITS))
            at = start + round(rng.expovariate(1 / BURST_BITS))
            chances[start:at] = 0.5
        return _with_errors(air, chances)

    return channel


def white_noise(eb_n0_db: float) -> Channel:
    def channel(air: bytes) -> bytes:
        modulator, demodulator, heard = Modulator(), Demodulator(), []
        for at in range(0, len(air), 2000):
            signal = samples(modulator.feed(air[at : at + 2000]))
            heard.append(demodulator.feed(pcm(signal + noise(len(signal), eb_n0_db, seed=at))))
        return b"".join(heard) + demodulator.flush()

    return channel


def forced(patterns: Sequence[int]) -> Channel:
    """Errors that turn a block into another good one."""

    def channel(air: bytes) -> bytes:
        rng = random.Random(1)
        blocks = (air[at : at + BLOCK_BYTES] for at in range(0, len(air), BLOCK_BYTES))
        return b"".join(
            (int.from_bytes(block) ^ rng.choice(patterns)).to_bytes(BLOCK_BYTES)
            if rng.random() < FORCED_SHARE
            else block
            for block in blocks
        )

    return channel


def _cells(counts: Counter[str]) -> list[object]:
    return [
        f"{100 * counts['lost'] / counts['packets']:.1f}",
        counts["wrong_packets"],
        f"{100 * counts['right_values'] / counts['values']:.1f}",
        counts["wrong_values"],
    ]


def _total(results: dict[int, Counter[str]]) -> Counter[str]:
    return sum(results.values(), Counter())


def run() -> str:
    live, vertical = Broadcast("C"), Broadcast("A0")
    clean = _total(live.through(random_errors(0)))
    rows, curves = [["None", *_cells(clean), ""]], {}
    for kind, channel, rates in (
        ("Random", random_errors, RANDOM_RATES),
        ("Bursts", bursts, BURST_RATES),
    ):
        prompt = [_total(live.through(channel(rate))) for rate in rates]
        late = [_total(vertical.through(channel(rate), in_order=True)) for rate in rates]
        for name, results in (("frame C", prompt), ("frame A0, waiting for its parity", late)):
            curves[f"{kind}, {name}"] = (rates, [r["lost"] / r["packets"] for r in results])
        for rate, counts, waited in zip(rates, prompt, late, strict=True):
            lost, wrong_packets, _, wrong_values = _cells(waited)
            in_a0 = f"{lost}, {wrong_packets}, {wrong_values}"
            rows.append([f"{kind}, {100 * rate:g} % of bits", *_cells(counts), in_a0])
    for eb_n0_db in EB_N0_DB:
        counts = _total(live.through(white_noise(eb_n0_db)))
        rows.append([f"Modem, Eb/N0 = {eb_n0_db} dB", *_cells(counts), ""])

    patterns, _ = undetectable(decode_trials(12, 40_000)[1])
    by_method = live.through(forced(patterns))
    columns = ["Packets lost, %", "Wrong packets", "Values delivered, %", "Wrong values"]
    labels = ("Bit error rate", "Share of packets lost")
    return "\n\n".join(
        [
            log_plot("packet-loss", curves, labels=labels, least=1e-3, log_x=True),
            f"Each run has {clean['packets']:,} packets and {clean['values']:,} values.",
            table(["Errors", *columns, "A0: lost %, wrong packets, wrong values"], rows),
            f"With undetectable errors forced into {100 * FORCED_SHARE:g} % of the blocks:",
            table(
                ["Method", *columns],
                ([f"`{STATIONS[at][0]}`", *_cells(counts)] for at, counts in by_method.items()),
            ),
        ]
    )
