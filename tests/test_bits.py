import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.bits import BitReader, BitWriter, sign_magnitude, signed, unsigned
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


@given(st.lists(st.integers(-1024, 1023), max_size=64))
def test_a_column_is_its_values_back_to_back(values):
    field = signed("x", 11)
    at_once, one_by_one = BitWriter(), BitWriter()
    at_once.column(field, values)
    for value in values:
        one_by_one.field(field, value)
    assert at_once.to_bytes() == one_by_one.to_bytes()
    assert BitReader(at_once.to_bytes()).column(field, len(values)) == values
