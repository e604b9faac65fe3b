import contextlib
import io
import struct
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from caster.errors import DataError
from caster.modem.wav import SampleReader, wav_header

SAMPLES = bytes(range(200))


def read(data, size=7):
    reader = SampleReader(data[at : at + size] for at in range(0, len(data), size))
    return reader.rate, b"".join(reader)


def written_by_scipy(array):
    file = io.BytesIO()
    wavfile.write(file, 192_000, array)
    return file.getvalue()


def test_the_standard_library_reads_our_header():
    with wave.open(io.BytesIO(wav_header(228_000, 200) + SAMPLES)) as file:
        assert file.getparams()[:4] == (1, 2, 228_000, 100)
        assert file.readframes(999) == SAMPLES


def test_raw_and_wav_are_told_by_content():
    assert read(SAMPLES) == (None, SAMPLES)
    assert read(written_by_scipy(np.frombuffer(SAMPLES, "<i2"))) == (192_000, SAMPLES)


@pytest.mark.parametrize("size", [None, 0, 0x7FFFF000, 1 << 33])
def test_a_header_that_was_never_finished(size):
    assert read(wav_header(228_000, size) + SAMPLES) == (228_000, SAMPLES)


def test_an_extensible_format_and_other_chunks_on_both_sides():
    layout = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 1, 240_000, 480_000, 2, 16, 22, 16, 4, 1)
    tags = b"LIST\3\0\0\0abc\0"
    data = b"RIFF\0\0\0\0WAVEfmt \x28\0\0\0" + layout + tags + b"data\xc8\0\0\0" + SAMPLES + tags
    assert read(data) == (240_000, SAMPLES)


@pytest.mark.parametrize("array", [np.zeros((9, 2), "<i2"), np.zeros(9, "<f4"), np.zeros(9, "u1")])
def test_other_sample_formats_are_named(array):
    with pytest.raises(DataError, match="mono 16-bit PCM, and this is"):
        read(written_by_scipy(array))


@given(st.integers(0, 43), st.binary(max_size=8), st.integers(0, 244))
def test_a_damaged_header_is_read_or_refused(at, junk, length):
    data = bytearray(wav_header(228_000, 200) + SAMPLES)
    data[at : at + len(junk)] = junk
    with contextlib.suppress(DataError):
        assert read(bytes(data[:length]))[1] in data
