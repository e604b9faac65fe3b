from caster.darc import BLOCK_BYTES
from caster.sim.channel import LossyChannel

BLOCKS = 2000


def test_the_counts_are_true_however_the_stream_is_cut():
    silence, channel, other = bytes(BLOCKS * BLOCK_BYTES), LossyChannel(), LossyChannel()
    heard = channel.feed(silence)
    assert heard == b"".join(other.feed(silence[at : at + 50]) for at in range(0, len(heard), 50))
    blocks = [heard[at : at + BLOCK_BYTES] for at in range(0, len(heard), BLOCK_BYTES)]
    errors = [int.from_bytes(block).bit_count() for block in blocks]
    assert len(errors) == channel.blocks == BLOCKS
    assert sum(0 < count < 9 for count in errors) == channel.flawed > 100
    assert sum(count > 8 for count in errors) == channel.ruined > 30
