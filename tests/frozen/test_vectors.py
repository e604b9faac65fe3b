"""Vectors that the release made. If one fails, rovers in the field no longer agree with us."""

import json

import pytest

from caster.codec import envelope
from caster.codec.iar2.decoder import Iar2Decoder
from caster.codec.iar2.format import held_anchors, payload
from caster.codec.iar2.format.dialects import DIALECTS
from caster.codec.ssr.type_ids import TYPE_IDS
from caster.ssr.layouts import ALL_LAYOUTS
from tests.frozen.checks import CHECKS, VECTORS


@pytest.mark.parametrize("name", CHECKS)
def test_vector(name):
    CHECKS[name]()


def test_every_dialect_is_coded_in_some_vector(monkeypatch):
    seen = set()
    monkeypatch.setattr("caster.codec.iar2.decoder.join", lambda h, *_: seen.add(h.dialect) or [])
    for path in (
        p for name in ("msm", "legacy", "rtcm2") for p in VECTORS.glob(f"packets/{name}*")
    ):
        decoder = Iar2Decoder()
        for _, data in json.loads(path.read_text())["packets"]:
            packet = envelope.unwrap(bytes.fromhex(data))
            if packet.format is envelope.Format.IAR2:
                decoder.add(payload.read(packet.payload, packet.serial), packet.serial)
        decoder.finish()
    assert seen == set(DIALECTS.values())


def test_the_vectors_notice_a_decoder_without_repair(monkeypatch):
    monkeypatch.setattr(held_anchors.HeldAnchors, "repair", lambda *_: None)
    with pytest.raises(AssertionError):
        CHECKS["repair"]()


def test_every_ssr_type_has_an_id_of_its_own():
    assert len({TYPE_IDS[layout] for layout in ALL_LAYOUTS}) == len(ALL_LAYOUTS)
