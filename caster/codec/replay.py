"""Drives a decoder through recorded packets as a live link would, time-outs included."""

from collections.abc import Iterable, Iterator

from caster.codec.decoder import MessageDecoder
from caster.stream import Message


def replay(
    decoder: MessageDecoder, packets: Iterable[tuple[float, bytes]]
) -> Iterator[tuple[float, list[Message]]]:
    """From packets with their times of arrival to messages with the times when they come out."""
    now = 0.0
    for now, data in packets:
        deadline = decoder.deadline
        if deadline is not None and deadline <= now and (messages := decoder.poll(now)):
            yield deadline, messages
        if messages := decoder.feed(data, now):
            yield now, messages
    if messages := decoder.flush():
        yield now, messages
