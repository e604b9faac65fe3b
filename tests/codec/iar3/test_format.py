import json
import re
from itertools import accumulate

import pytest

from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.anchor import SPANS
from caster.codec.iar3.format.decoder import Iar3Decoder
from caster.errors import DataError
from caster.rtcm3 import msm, numbers
from tests.codec.iar3 import extremes
from tests.codec.iar3.generate import VECTORS, all_tables, outcome, unsound
from tests.support import ROOT

SPECIFICATION = (ROOT / "docs/reference/format-iar3.md").read_text()
STREAMS = sorted(path.stem for path in VECTORS.glob("*.json") if path.stem != "tables")


@pytest.mark.parametrize("name", STREAMS)
def test_a_vector_decodes_as_it_did(name):
    vector = json.loads((VECTORS / f"{name}.json").read_text())
    assert any(rtcm for _, _, rtcm in vector["steps"])
    assert outcome([bytes.fromhex(packet) for packet, _, _ in vector["steps"]]) == vector


def test_the_tables_are_those_of_the_vectors():
    assert all_tables() == json.loads((VECTORS / "tables.json").read_text())


def test_the_tables_are_those_of_the_specification():
    def table(weights):
        sums = list(accumulate(weights, initial=0))
        return [s + (2**15 - len(weights)) * below // sums[-1] for s, below in enumerate(sums)]

    def beyond(c, k):
        m = c if c < 4 else (2 + c % 2) << c // 2 - 1
        x, w = max(0, 20 * m - 10), (7 if k % 2 else 5) << k // 2
        return 2**30 * w**4 // (w**4 + w**3 * x + w**2 * x**2 + w * x**3 + x**4)

    listed = {
        name: table(
            [int(w) for w, k in re.findall(r"(\d+)\*?(\d*)", row) for _ in range(int(k or 1))]
        )
        for name, row in re.findall(r"^([A-Z_]+(?:\[\d\])?) +([\d* ]+)$", SPECIFICATION, re.M)
    }
    for k in range(32):
        listed[f"BELL[{k}]"] = table([beyond(c, k) - beyond(c + 1, k) for c in range(62)])
    assert listed == all_tables()


def test_the_spans_are_those_of_the_specification():
    constants = (
        [span[:1] for span in SPANS], [span[1:] for span in SPANS], syntax.CHANGE_SCALES,
        syntax.CHANGE_LINKS, syntax.START_LEVELS, syntax.LIFTS,
    )  # fmt: skip
    for row in constants:
        assert " | ".join(", ".join(map(str, cell)) for cell in row) in SPECIFICATION


@pytest.mark.parametrize("seed", range(8))
def test_extreme_fields_are_read_as_written_and_give_whole_messages(seed):
    decoder, frames = Iar3Decoder(), []
    for packet, contents in extremes.contents(seed, 60):
        assert len(packet) <= syntax.MAX_PACKET
        assert syntax.parse(packet) == contents
        frames += decoder.feed(packet)
    for frame in frames:
        assert frame.number not in numbers.MSM or msm.build(msm.parse(frame)) == frame


@pytest.mark.parametrize("fault", unsound())
def test_a_packet_that_breaks_a_rule_is_refused(fault):
    with pytest.raises(DataError):
        syntax.parse(unsound()[fault])
