from datetime import UTC, datetime

import pytest

from caster.darc import LongMessage, Network, Transmitter
from caster.darc.block import information_of, split_block
from caster.darc.service import Table, table_blocks, time_table
from caster.errors import UsageError
from tests.darc.air import vectors

NOON = datetime(2024, 1, 1, 12, 34, 56, tzinfo=UTC).timestamp()


def service_blocks(transmitter, frames=1, time=None):
    blocks = [transmitter.next_block(time) for _ in range(272 * frames)]
    informations = [information_of(split_block(int.from_bytes(block))[1]) for block in blocks]
    return [information for information in informations if information[0] & 15 == 8]


def test_the_time_table_equals_the_vector():
    network = Network(extended_country=0xE0, country=13, network=1, transmitter=1, name="TEST")
    (block,) = table_blocks(network, Table.TIME_AND_DATE, time_table(network, NOON))
    assert block.hex() == vectors()["time_and_date_table"]["info_hex"]


def test_an_idle_transmitter_sends_the_empty_table_that_was_recorded():
    (recorded,) = [block for block in vectors()["real_blocks"] if "empty COT" in block["note"]]
    assert [block.hex() for block in service_blocks(Transmitter())] == [recorded["info_hex"]]


def test_services_are_listed_until_they_have_been_silent_for_a_minute():
    transmitter = Transmitter()
    for address in range(256, 266):
        transmitter.send(LongMessage(address, b""))
    first, second = service_blocks(transmitter)
    assert (first[:3].hex(), second[:3].hex()) == ("480000", "680010")
    table = first[3:] + second[3:]
    assert table[2] == 20
    assert table[3:].rstrip(b"\0") == b"".join((4 * a + 1).to_bytes(2) for a in range(256, 266))
    assert service_blocks(transmitter, 13)[-1].rstrip(b"\0") == b"\xa8"


def test_frequencies_and_time_go_out_once_a_frame():
    transmitter = Transmitter("C", network=Network(frequencies_mhz=(100.7, 87.6)))
    blocks = service_blocks(transmitter, 2, NOON)
    assert [block[1] >> 4 for block in blocks] == [0, 1, 5] * 2
    assert blocks[1][5:9] == bytes([3, 0b11_000001, 132, 1])


@pytest.mark.parametrize(
    "wrong", [{"country": 16}, {"name": "x" * 16}, {"name": "ö"}, {"frequencies_mhz": (76.0,)}]
)
def test_what_a_table_cannot_hold_is_refused(wrong):
    with pytest.raises(UsageError):
        Network(**wrong)
