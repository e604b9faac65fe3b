import bz2
import gzip
import itertools
import random
import zlib

import ncompress
import pytest

from caster.capture.rtcm import rtcm_chunks
from caster.capture.unpack import FREE_EXPANSION_BYTES, unpack
from caster.errors import DataError
from caster.stream import read_epochs
from tests.rinex.oracle import awkward_file, compress, expand, text_of
from tests.support import capture


def compress_z(data):
    """Pytest keeps its parameters, and ncompress warns at exit if a function of it is held."""
    return ncompress.compress(data)


PACKERS = pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, compress_z])


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@PACKERS
@pytest.mark.parametrize("size", [0, 1, 300, 5000, 400_000])
def test_unpacks_what_others_packed(pack, size):
    # Noise fills the table of .Z, which then starts afresh.
    data = (awkward_file(1, 3.04) + random.Random(1).randbytes(size))[:size]
    assert b"".join(unpack(pieces(pack(data), 999 if size > 300 else 1))) == data


def test_gzip_members_follow_each_other_and_zeros_may_follow_them():
    assert b"".join(unpack([gzip.compress(b"ab") + gzip.compress(b"cd") + bytes(9)])) == b"abcd"


@PACKERS
def test_a_bomb_is_refused_early(pack):
    given = 0
    with pytest.raises(DataError, match="limit"):
        for piece in unpack([pack(bytes(20 << 20))]):
            given += len(piece)
    assert given <= FREE_EXPANSION_BYTES


@PACKERS
def test_damage_is_refused_or_unpacked(pack):
    packed, rng = pack(awkward_file(1, 3.04, 3)), random.Random(2)
    refused = 0
    for _ in range(100):
        at = rng.randrange(2, len(packed))
        try:
            list(unpack([packed[:at] + rng.randbytes(3) + packed[at + 3 :]]))
        except DataError:
            refused += 1
    assert refused > 20


def test_what_came_before_a_cut_comes_out():
    packed = gzip.compress(awkward_file(1, 3.04))[:9000]
    kept = []
    with pytest.raises(DataError, match="cut off"):
        kept.extend(unpack([packed]))
    assert b"".join(kept) == zlib.decompressobj(31).decompress(packed)


def test_rtcm_passes_unchanged_and_without_waiting():
    data = capture("rtcm2/dgpsip-type9.rtcm2")
    assert b"".join(rtcm_chunks([gzip.compress(data)])) == data
    live = itertools.chain([b"\xd3\x00\x13\x3e"], map(pytest.fail, ["read ahead"]))
    assert next(rtcm_chunks(live)) == b"\xd3\x00\x13\x3e"


def test_every_form_of_rinex_plays_the_same_epochs():
    plain = expand(text_of("crinex/VLNS0010.22D"))
    forms = [plain, compress(plain), ncompress.compress(b"\xef\xbb\xbf" + compress(plain))]
    (played,) = {b"".join(rtcm_chunks(pieces(form, 5))) for form in forms}
    assert [epoch.time for epoch in read_epochs([played])] == [0, 30, 60]


def test_damage_is_an_error_unless_it_is_handled():
    cut, damage = text_of("crinex/VLNS0010.22D")[:-9], []
    assert len(list(rtcm_chunks([cut], damage.append))) == 2
    with pytest.raises(DataError, match=str(damage[0])):
        list(rtcm_chunks([cut]))
