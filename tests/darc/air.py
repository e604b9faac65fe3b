"""Messages and damage for DARC tests, and a slow encoder that follows the format bit by bit."""

import json
import random

from caster.darc import BLOCK_SECONDS, LongMessage, Receiver, Transmitter
from caster.darc.transmitter import frame_messages
from tests.support import shared_file

FRAMES = ["A0", "A1", "B", "C"]
PARITY = (82, 77, 76, 71, 67, 66, 56, 52, 48, 40, 36, 34, 24, 22, 18, 10, 4, 0)


def vectors():
    return json.loads(shared_file("specs/darc-vectors.json").read_text())


def messages(count, seed=1, sizes=range(256), addresses=(256, 257, 300)):
    rng = random.Random(seed)
    return [
        LongMessage(rng.choice(addresses), rng.randbytes(rng.choice(sizes))) for _ in range(count)
    ]


def blocks_of(sent, frame="C"):
    return list(frame_messages(sent, frame))


def plain(received):
    return [LongMessage(message.address, message.data) for message in received]


def receive(data, receiver=None):
    receiver = receiver or Receiver(in_order=True)
    return plain(
        receiver.feed(data if isinstance(data, bytes) else b"".join(data)) + receiver.flush()
    )


def longest_wait(frame, blocks, starts):
    """The most seconds, beyond its air time, from `send` in one of these slots to delivery."""
    waits = []
    for start in starts:
        transmitter, receiver = Transmitter(frame), Receiver()
        receiver.feed(b"".join(transmitter.next_block() for _ in range(start)))
        transmitter.send(LongMessage(256, bytes(min(255, 20 * blocks - 4))))
        slots = 1
        while not receiver.feed(transmitter.next_block()):
            slots += 1
        waits.append(slots - blocks)
    return max(waits) * BLOCK_SECONDS


def bits(data):
    return "".join(f"{byte:08b}" for byte in data)


def octets(text):
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def flipped(data, positions):
    damaged = bytearray(data)
    for position in positions:
        damaged[position // 8] ^= 0x80 >> position % 8
    return bytes(damaged)


def noisy(data, rate, seed=1):
    count = 8 * len(data)
    return flipped(data, random.Random(seed).sample(range(count), round(rate * count)))


def erased(blocks, indices, seed=1):
    rng, indices = random.Random(seed), set(indices)
    return [rng.randbytes(36) if at in indices else block for at, block in enumerate(blocks)]


def remainder(text, exponents):
    degree = exponents[0]
    work = [int(bit) for bit in text] + [0] * degree
    for at in range(len(text)):
        if work[at]:
            for exponent in exponents:
                work[at + degree - exponent] ^= 1
    return "".join(map(str, work[len(text) :]))


def scrambled(body):
    sequence = [int(bit) for bit in "101011111"]
    while len(sequence) < 272:
        sequence.append(sequence[-5] ^ sequence[-9])
    return "".join(str(int(bit) ^ other) for bit, other in zip(body, sequence, strict=True))


def slow_block(information):
    body = "".join(f"{byte:08b}"[::-1] for byte in information)
    body += remainder(body, (14, 11, 2, 0))
    return b"\xa7\x91" + octets(scrambled(body + remainder(body, PARITY)))


def slow_message_blocks(packed, counter=0):
    """Blocks for these layer 4 bytes, which are already padded."""
    blocks = []
    for at in range(0, len(packed), 20):
        header = f"01010{at + 20 == len(packed):d}" + f"{(counter + at // 20) % 16:04b}"[::-1]
        header += remainder(header, (6, 4, 3, 0))
        blocks.append(slow_block(int(header[::-1], 2).to_bytes(2, "little") + packed[at : at + 20]))
    return blocks


def slow_header(address, length, start="000011", flags="00"):
    header = f"{start}0{address:09b}{flags}{length:08b}"
    return octets(header + remainder(header, (6, 4, 3, 0)))
