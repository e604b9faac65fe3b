import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.bits import (
    BitReader,
    BitWriter,
    Coding,
    Field,
    Packing,
    sign_magnitude,
    signed,
    unsigned,
)
from caster.errors import DataError, UsageError

LAYOUT = (unsigned("a", 3), signed("b", 5), sign_magnitude("c", 6))


def test_fields_go_most_significant_bit_first():
    writer = BitWriter()
    writer.fields(LAYOUT, {"a": 5, "b": -2, "c": -3})
    assert writer.to_bytes() == bytes([0b101_11110, 0b100011_00])
    assert BitReader(writer.to_bytes()).fields(LAYOUT) == {"a": 5, "b": -2, "c": -3}


@pytest.mark.parametrize("wrong", [{"a": 8}, {"a": -1}, {"b": 16}, {"b": -17}, {"c": -32}])
def test_a_value_that_does_not_fit_names_its_field(wrong):
    with pytest.raises(UsageError, match=f"^{next(iter(wrong))}: "):
        BitWriter().fields(LAYOUT, {"a": 0, "b": 0, "c": 0} | wrong)


def test_reading_past_the_end_is_a_data_error():
    with pytest.raises(DataError):
        BitReader(b"\0").fields(LAYOUT)


@st.composite
def field_and_value(draw):
    width = draw(st.integers(1, 64))
    coding = draw(st.sampled_from([Coding.UNSIGNED, Coding.SIGNED]))
    lowest = -(1 << width - 1) if coding is Coding.SIGNED else 0
    highest = lowest + (1 << width) - 1
    value = st.sampled_from([lowest, highest]) | st.integers(lowest, highest)
    return Field("x", width, coding), draw(value)


@given(st.lists(field_and_value(), max_size=64))
def test_a_packing_is_its_fields_back_to_back(entries):
    packing, values = Packing([field for field, _ in entries]), [value for _, value in entries]
    one_by_one, lowest = BitWriter(), 0
    for field, value in entries:
        one_by_one.field(field, value)
        lowest = lowest << field.width | (value == -(1 << field.width - 1)) << field.width - 1
    assert (packing.pack(values), packing.width) == (one_by_one.value, one_by_one.length)
    assert list(packing.unpack(one_by_one.value)) == values
    assert packing.lowest(one_by_one.value) == lowest


@pytest.mark.parametrize(
    "wrong", [{"a": 8}, {"a": -1}, {"a": 256}, {"b": 16}, {"b": -17}, {"b": -(1 << 70)}]
)
def test_a_packing_names_the_field_that_a_value_does_not_fit(wrong):
    with pytest.raises(UsageError, match=f"^{next(iter(wrong))}: "):
        Packing(LAYOUT[:2]).pack(list(({"a": 0, "b": 0} | wrong).values()))


def test_a_packing_takes_a_value_for_each_field():
    with pytest.raises(UsageError, match="3 values were given for 2 fields"):
        Packing(LAYOUT[:2]).pack([0, 0, 0])
