"""Packets made once from a simulated base. If these fail, the air format has changed."""

import json
from hashlib import sha256
from pathlib import Path

import pytest

from caster.stream import MessageWriter
from tests.codec.support import decode

GOLDEN = Path(__file__).parent / "golden"


@pytest.mark.parametrize("name", ["msm4", "msm7", "legacy", "rtcm2", "verbatim"])
def test_golden_packets(name):
    vector = json.loads((GOLDEN / f"{name}.json").read_text())
    packets = [(bytes.fromhex(data), 0.0) for data in vector["packets"]]
    assert MessageWriter().write(decode(packets)).hex() == vector["rtcm"]
    kept = [packet for at, packet in enumerate(packets) if at not in vector["lost"]]
    assert sha256(MessageWriter().write(decode(kept))).hexdigest() == vector["sha256_after_loss"]
