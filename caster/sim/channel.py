"""A poor radio path for a stream of DARC blocks: bit errors, ruined blocks, and fades."""

import random

from caster.darc import BLOCK_BYTES, BLOCK_SECONDS

_CLEAN_BLOCKS = round(2 / BLOCK_SECONDS)  # at the start, so that even the shortest run is heard
_FADE_EVERY, _FADE_BLOCKS = round(20 / BLOCK_SECONDS), round(0.3 / BLOCK_SECONDS)
_RUINED_SHARE = 0.002
_FLAWED_SHARE, _MOST_FLIPS = 0.2, 4


class LossyChannel:
    """Changes bits, and never the number of bytes: like a receiver, it gives noise in a fade."""

    def __init__(self, seed: int = 0) -> None:
        self.blocks = 0
        self.flawed = 0  # with a few wrong bits
        self.ruined = 0  # turned into noise
        self._chance = random.Random(seed)
        self._rest = b""

    def feed(self, data: bytes) -> bytes:
        data = self._rest + data
        whole = len(data) - len(data) % BLOCK_BYTES
        self._rest = data[whole:]
        return b"".join(
            self._pass(data[at : at + BLOCK_BYTES]) for at in range(0, whole, BLOCK_BYTES)
        )

    def _pass(self, block: bytes) -> bytes:
        self.blocks += 1
        if self.blocks <= _CLEAN_BLOCKS:
            return block
        luck = self._chance.random()
        if luck < _RUINED_SHARE or (self.blocks + _FADE_EVERY // 2) % _FADE_EVERY < _FADE_BLOCKS:
            self.ruined += 1
            return self._chance.randbytes(BLOCK_BYTES)
        if luck < _RUINED_SHARE + _FLAWED_SHARE:
            self.flawed += 1
            places = self._chance.sample(
                range(8 * BLOCK_BYTES), self._chance.randint(1, _MOST_FLIPS)
            )
            return (int.from_bytes(block) ^ sum(1 << at for at in places)).to_bytes(BLOCK_BYTES)
        return block
