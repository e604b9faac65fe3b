import pytest

from caster.air.packetfile import PacketFileReader, Record
from caster.errors import DataError

RECORDS = [Record(0.0, 256, b"\x06\xa1"), Record(12.5, 511, b"\xff" * 255)]
TEXT = b"".join(record.line() for record in RECORDS).decode()


def read(data, step=1 << 16):
    reader = PacketFileReader()
    return list(reader.read(data[at : at + step] for at in range(0, len(data), step))), reader


def test_a_line():
    assert RECORDS[0].line() == b'{"t": 0.0, "address": 256, "data": "06a1"}\n'


@pytest.mark.parametrize("step", [1, 1 << 16])
@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.rstrip().encode(),
        TEXT.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        TEXT.upper().encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("256", "256.0").encode(),
        TEXT.encode("utf-16"),
    ],
)
def test_files_as_people_save_them(data, step):
    records, reader = read(data, step)
    assert (records, reader.damage) == (RECORDS, None)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{", "not JSON"),
        ("[" * 4000, "not JSON"),
        ("[]", "not an object"),
        ('{"t": NaN, "address": 1, "data": ""}', '"t"'),
        ('{"t": 1, "address": -1, "data": ""}', '"address"'),
        ('{"t": 1, "address": 1, "data": "abc"}', '"data"'),
        ('{"t": 1, "address": 1}', '"data"'),
        ('{"t": 1, "address": 1, "data": "' + "00" * 256 + '"}', "256 bytes"),
        ("x" * 200_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_skipped_and_named(line, cause):
    records, reader = read(f"{TEXT}{line}\n{TEXT}".encode())
    assert records == RECORDS * 2
    assert "line 3" in reader.damage
    assert cause in reader.damage


@pytest.mark.parametrize(
    "data", [b"", b"hello\n", b"x" * (2 << 20) + b"\n" + TEXT.encode()], ids=len
)
def test_a_file_without_packets_at_its_start_fails(data):
    with pytest.raises(DataError, match="not a packet file"):
        read(data)


@pytest.mark.parametrize("text", [b'[{"t": 0, "address": 1, "data": "01"}]', b'{\n  "t": 0\n}'])
def test_an_array_or_indented_json_is_refused_with_the_remedy(text):
    with pytest.raises(DataError, match="one JSON object on one line"):
        read(text)
