from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.air.addresses import REUSE_AFTER, AddressBook
from caster.air.directory import (
    FORMAT,
    Directory,
    Entry,
    build_pages,
    build_pages_2,
    parse_page,
    parse_page_2,
)
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Geodetic
from caster.rtcm3.frame import crc24q

ROOF = Entry("ROOF", 256, Geodetic(41.8, -12.5))
HILL = Entry("HILL", 257)


def sealed(page):
    return page + (crc24q(page) ^ 0xFFFFFF).to_bytes(3)


def hear(directory, *entries):
    return set().union(*(directory.take(parse_page(page), 0) for page in build_pages(entries, 255)))


def test_the_layout_on_the_air():
    page = "d8 007f80" + "8044 524f4f46 198340 f85ee0" + "8084 48494c4c"
    assert build_pages([HILL, ROOF], 255) == [sealed(bytes.fromhex(page))]


def test_each_page_of_a_long_list_stands_alone():
    entries = [Entry(f"S{n}".ljust(40, "x"), 256 + n, Geodetic(-90, 180)) for n in range(20)]
    pages = build_pages(entries, 56)
    assert max(map(len, pages)) <= 56
    directory = Directory()
    for page in reversed(pages[1:]):
        assert directory.take(parse_page(page), 0) == set()
    assert sorted(directory.entries.values(), key=lambda e: e.address) == entries[1:]


@pytest.mark.parametrize(
    ("after", "reset"),
    [
        ([ROOF, HILL], set()),
        ([ROOF, Entry("HILL", 257, Geodetic(1, 2))], set()),
        ([Entry("ROOF", 256, Geodetic(41.80002, -12.5)), HILL], set()),
        ([Entry("ROOF", 256, Geodetic(41.81, -12.5)), HILL], set()),
        ([Entry("ROOF", 257), Entry("HILL", 256)], {256, 257}),
        ([HILL], {256}),
        ([], {256, 257}),
    ],
)
def test_what_makes_a_rover_start_afresh(after, reset):
    directory = Directory()
    assert hear(directory, ROOF, HILL) == set()
    assert hear(directory, *after) == reset
    assert {entry.name for entry in directory.entries.values()} == {entry.name for entry in after}


def test_a_damaged_or_unsafe_page_is_refused():
    (page,) = build_pages([ROOF], 255)
    for wrong in (page[:5] + b"x" + page[6:], sealed(page[:-3].replace(b"ROOF", b"../x"))):
        with pytest.raises(DataError):
            parse_page(wrong)


@given(st.binary(max_size=60))
def test_any_page_with_a_good_check_is_read_or_refused(body):
    for parse, page in ((parse_page, sealed(bytes([FORMAT]) + body)), (parse_page_2, body)):
        with suppress(DataError):
            addresses, entries = parse(page)
            assert all(entry.address in addresses for entry in entries)


def test_format_2_pages_cover_every_address_once():
    entries = [Entry(f"S{n}", 256 + 3 * n, Geodetic(-90, 180)) for n in range(20)]
    pages = [parse_page_2(page) for page in build_pages_2(entries, 40)]
    assert [address for addresses, _ in pages for address in addresses] == list(range(511))
    assert [entry for _, listed in pages for entry in listed] == entries


def test_a_station_that_is_removed_and_added_again_is_no_conflict():
    directory = Directory()
    for entries in ([ROOF, HILL], [HILL], [ROOF, HILL]):
        hear(directory, *entries)
        directory.note_packet(HILL.address)
    assert (directory.conflict(0), len(directory.entries)) == (None, 2)


def test_an_address_rests_before_another_station_gets_it():
    book = AddressBook(0)
    assert [book.assign(name, 0) for name in "AB"] == [256, 257]
    book.release("A", 10)
    assert book.assign("C", 20) == 258
    assert book.assign("D", 10 + REUSE_AFTER) == 256


def test_a_restart_keeps_the_addresses():
    book = AddressBook(0, {"A": 256, "B": 257})
    assert [book.assign(name, 0) for name in "CB"] == [258, 257]
    assert book.known == {"A": 256, "B": 257, "C": 258}


def test_the_operator_chooses_first():
    book = AddressBook(0)
    assert book.assign("A", 0, reserved={256}) == 257
    assert book.assign("B", 0, wanted=256) == 256
    with pytest.raises(UsageError, match="belongs to station B"):
        book.assign("C", 0, wanted=256)


def test_a_full_channel_says_so():
    book = AddressBook(0)
    for number in range(255):
        book.assign(f"S{number}", 0)
    with pytest.raises(UsageError, match="no address is free"):
        book.assign("LAST", 0)
