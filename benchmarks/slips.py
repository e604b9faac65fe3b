"""How many of a base's cycle slips RTKLIB does not see after rounding, thinning and loss."""

import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.support import recording, table
from caster.air.channels import RadioChannel
from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, Trial, encode
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.replay import replay
from caster.stream import Epoch, Message, MessageWriter
from caster.transform.preparation import PROFILES
from caster.transform.slips import SlipKeeper

CAPTURE, NEAR = "rtcm3/ublox-msm7-mixed.rtcm3", "2022/01/01 00:00:00"

# For each satellite and phase, whether a slip is flagged at each time.
Flags = dict[tuple[str, str], dict[str, bool]]


def flags(messages: Iterable[Message]) -> Flags:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.rtcm3"), Path(folder, "out.obs")
        source.write_bytes(MessageWriter().write(messages))
        options = ["-r", "rtcm3", "-tr", *NEAR.split(), "-v", "3.03", "-f", "6"]
        subprocess.run(["convbin", *options, "-o", target, source], check=True, capture_output=True)
        header, body = target.read_text().split("END OF HEADER")
    types, system, time = defaultdict(list), "", ""
    for line in header.splitlines():
        if line[60:].startswith("SYS / # / OBS TYPES"):
            system = line[0].strip() or system
            types[system] += line[7:60].split()
    found: Flags = defaultdict(dict)
    for line in body.strip().splitlines():
        if line.startswith(">"):
            time = line[2:29]
        for index, kind in enumerate(types[line[0]]):
            field = line[3 + 16 * index : 19 + 16 * index].ljust(16)
            if kind[0] == "L" and field[:14].strip():
                found[line[:3], kind][time] = field[14] in "1357"
    return found


def count(base: Flags, received: Flags) -> tuple[int, int, int]:
    """Of the steps between received phases: the slips, the unflagged ones, and needless flags."""
    slips = hidden = added = 0
    for signal, got in received.items():
        slipped, begun = False, False
        for time, flagged in base.get(signal, {}).items():
            slipped |= flagged
            if time in got:
                slips += begun and slipped
                hidden += begun and slipped and not got[time]
                added += begun and got[time] and not slipped
                slipped, begun = False, True
    return slips, hidden, added


def over_a_link(trial: Trial, loss: Loss, shift: float) -> Iterator[Message]:
    survives = loss.survivor()
    sent = ((epoch.time, data) for epoch, packets in trial.sent for data in packets)
    heard = replay(MessageDecoder(), (packet for packet in sent if survives(packet[0] + shift)))
    return (message for _, messages in heard for message in messages)


def over_a_full_radio(station: Recording) -> Iterator[Message]:
    """What the multiplexer admits when it has half of the rate that the station needs."""
    channel = RadioChannel(encode(station).radio_rate / 2)
    channel.multiplexer.add("BASE", 256)
    encoder, admitted = EpochEncoder(channel.fitted(station.codec)), []

    def encoded(epoch: Epoch, spare: bool) -> list[bytes]:
        admitted.append(epoch)
        return [packet.data for packet in encoder.encode(epoch, epoch.time)]

    slips, now = SlipKeeper(), 0.0
    for epoch in station.prepared():
        while (now := max(now, channel.deadline)) < epoch.time:
            channel.poll(now)
        now = epoch.time
        slips.watch(epoch)
        channel.multiplexer.offer("BASE", epoch, encoded, now)
        while admitted:
            yield from slips.show(admitted.pop().messages, now)


def flattened(epochs: Iterable[Epoch]) -> Iterator[Message]:
    return (message for epoch in epochs for message in epoch.messages)


def cases(station: Recording) -> dict[str, list[Iterator[Message]]]:
    trial, profile = encode(station), station.preparation.profile
    thinned = [station.using("iar2", profile, seconds) for seconds in (2, 5, 10, 30)]
    return {
        "Nothing": [flattened(station.prepared())],
        "`interval` of 2, 5, 10 and 30 s": [flattened(each.prepared()) for each in thinned],
        "What a full radio has no room for": [over_a_full_radio(station)],
        "3 s in every 30, at ten phases": [
            over_a_link(trial, Loss(burst=3), shift) for shift in range(0, 30, 3)
        ],
        "20% of the packets, five seeds": [
            over_a_link(trial, Loss(0.2, seed=seed), 0) for seed in range(5)
        ],
    }


def run() -> str:
    station = recording(CAPTURE)
    base = flags(flattened(station.epochs))
    rows = defaultdict(list)
    for profile in PROFILES:
        for case, streams in cases(station.using("iar2", profile)).items():
            counts = [count(base, flags(stream)) for stream in streams]
            slips, hidden, added = map(sum, zip(*counts, strict=True))
            rows[case] += [f"{hidden} of {slips}", added]
    header = [f"{kind}, {profile}" for profile in PROFILES for kind in ("Hidden", "Added")]
    return table(["Left out", *header], [[case, *row] for case, row in rows.items()])
