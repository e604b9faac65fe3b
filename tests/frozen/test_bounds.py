"""The bounds of docs/reference/format-iar2.md, from both sides."""

from dataclasses import replace

import pytest

from caster.codec import ans
from caster.codec.iar2.format import payload
from caster.codec.iar2.format.anchor import Common, Model, Track
from caster.codec.iar2.format.syntax import BLANK, code_anchor
from caster.codec.iar2.format.update import read_update, write_update
from caster.errors import DataError
from tests.frozen.bounds import check_limits

CODE_SLOT = 64


def test_the_limits_are_those_of_the_specification():
    check_limits()


def test_an_escaped_value_has_at_most_56_bits():
    def written(value):
        writer = ans.Writer()
        writer.residual(value, 63)
        return ans.Reader(writer.finish())

    assert written(-(2**56)).residual(0, 63) == -(2**56)
    with pytest.raises(DataError, match="escaped value"):
        written(2**56).residual(0, 63)


def anchor_with(offset, **changes):
    return replace(BLANK, tracks=[Track(1, (CODE_SLOT,), 0, [1], 0, 0, [offset], [])], **changes)


def test_an_offset_is_at_most_2_to_the_42(monkeypatch):
    def written(offset):
        with monkeypatch.context() as lax:
            lax.setattr("caster.codec.iar2.format.tracks.MAX_VALUE", 2**43)
            code_anchor(writer := ans.Writer(), anchor_with(offset))
        return ans.Reader(writer.finish())

    assert code_anchor(written(2**42)).tracks[0].offsets == [2**42]
    with pytest.raises(DataError, match="size of a value"):
        code_anchor(written(2**42 + 1))


def test_the_clock_is_at_most_2_to_the_56():
    anchor = anchor_with(0, commons=(Common(9, 31), Common()))

    def read(units):
        write_update(writer := ans.Writer(), anchor, [], 1000, (units, 0))
        models = {1: Model(anchor, anchor.tracks[0])}
        return read_update(ans.Reader(writer.finish()), anchor, models, 1000)

    assert read(2**25) == []
    with pytest.raises(DataError, match="size of the clock"):
        read(2**25 + 1)


def test_an_integer_has_at_most_2040_bits_however_short_its_packet():
    def read(bits):
        writer = ans.Writer()
        writer.residual(bits - 180, 18)
        return payload._code_integer(ans.Reader(writer.finish()), 0, 180, 18)

    assert read(2040) == 1 << 2039
    with pytest.raises(DataError, match="a length"):
        read(2041)
