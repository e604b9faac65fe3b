"""Today's code and the released commit, each with what the other one wrote."""

import json
import os
import pickle

import pytest

from caster import Decoder, Encoder
from caster.config.state import load_effective, read_state, state_path
from caster.stream import MessageWriter
from tests.codec.support import messages_of, recorded
from tests.frozen import release
from tests.support import ROOT, capture, run_caster, shared_file

# Of each capture. CI takes some rounds of anchors with their repairs.
BYTES = 60_000 if os.environ.get("CI") else 8000
FOLDERS = ("rtcm2", "rtcm3", "odd", "ssr")

# Each job is a capture, the encoder's options, and today's packets.
RELEASED_CODEC = """
import os, pickle, sys, caster
assert caster.__file__.startswith(os.getcwd())

def decode(packets):
    decoder = caster.Decoder()
    return b"".join(decoder.feed(data, 0) for data in packets) + decoder.flush()

results = []
for rtcm, options, theirs in pickle.load(sys.stdin.buffer):
    encoder = caster.Encoder(run_id=1, **options)
    ours = [packet.data for packet in encoder.feed(rtcm, 0) + encoder.flush()]
    results.append((ours, decode(ours), decode(theirs)))
pickle.dump(results, sys.stdout.buffer)
"""
CHECK_EACH = """
import contextlib, io, json, sys
from caster.cli.main import main
results = []
for config in sys.argv[1:]:
    sys.argv = ["caster", "check", config]
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as output:
        with contextlib.suppress(SystemExit):
            main()
    results.append(json.loads(output.buffer.getvalue()))
print(json.dumps(results))
"""
RELEASED_STATE = """
import sys
from pathlib import Path
from caster.config.state import State, state_path, write_state
field = {"source": "ntrip://caster.example.org/F", "username": "me", "password": "pâté"}
state = State(stations={"FIELD": field}, deleted=["BARN"], addresses={"ROOF": 257, "FIELD": 300})
write_state(state_path(Path(sys.argv[1])), state)
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return release.unpack(tmp_path_factory.mktemp("release"))


def encode(rtcm, **options):
    encoder = Encoder(run_id=1, **options)
    return [packet.data for packet in encoder.feed(rtcm, 0) + encoder.flush()]


def decode(packets):
    decoder = Decoder()
    return b"".join(decoder.feed(data, 0) for data in packets) + decoder.flush()


def both_ways(released, jobs):
    """For each job, what the release's packets give in it, and what today's give in it."""
    sent = [(rtcm, options, encode(rtcm, **options)) for rtcm, options in jobs]
    output = release.python(released, "-c", RELEASED_CODEC, stdin=pickle.dumps(sent))
    for (_, _, today), (packets, own, crossed) in zip(sent, pickle.loads(output), strict=True):
        assert own
        assert decode(packets) == own
        assert decode(today) == crossed
        yield own, crossed


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_decodes_the_others_packets(released, folder):
    paths = sorted(shared_file(f"data/{folder}").iterdir())
    results = both_ways(released, [(path.read_bytes()[:BYTES], {}) for path in paths])
    for path, (own, crossed) in zip(paths, results, strict=True):
        assert crossed == own, path.name


def test_each_decodes_the_others_packets_with_other_settings(released):
    msm, words = capture("rtcm3/gmsd-msm7.rtcm3"), capture("rtcm2/testglo.rtcm2")
    jobs = [(msm[:8000], options) for options in ({"profile": "lean"}, {"max_packet": 64})]
    jobs += [(words[:8000], {"method": each}) for each in ("stripped", "rm", "ir", "ar", "iar")]
    assert all(len(crossed) > len(own) / 2 for own, crossed in both_ways(released, jobs))


def test_each_reads_the_others_packet_files(released):
    rtcm = MessageWriter().write(messages_of(recorded("rtcm3/testglo-legacy.rtcm3", 12)))
    theirs = release.python(released, "-m", "caster", "encode", "-", "-", stdin=rtcm)
    ours = run_caster("encode", "-", "-", stdin=rtcm).stdout
    assert run_caster("decode", "-", "-", stdin=theirs).stdout == rtcm
    assert release.python(released, "-m", "caster", "decode", "-", "-", stdin=ours) == rtcm


def includes(new, old):
    """Keys may have been added since."""
    if isinstance(old, dict):
        return all(key in new and includes(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(includes, new, old))
    return new == old


def assert_same_meaning(released, *configs):
    theirs, ours = (
        json.loads(release.python(tree, "-c", CHECK_EACH, *configs)) for tree in (released, ROOT)
    )
    for config, old, new in zip(configs, theirs, ours, strict=True):
        assert includes(new, old), (config, new, old)


def test_its_configs_mean_the_same(released):
    configs = sorted(released.glob("config/*.toml"))
    assert len(configs) == 6
    assert_same_meaning(released, *configs)


def test_its_state_file_opens_whole(released, tmp_path):
    config = tmp_path / "studio.toml"
    stations = (f'[[stations]]\nname = "{name}"\nsource = "sim://"\n' for name in ("ROOF", "BARN"))
    config.write_text('[darc]\noutputs = ["tcpsvr://127.0.0.1:7600"]\n' + "".join(stations))
    release.python(released, "-c", RELEASED_STATE, config)
    assert_same_meaning(released, config)
    roof, field = load_effective(config).stations
    assert (roof.name, field.name, field.url.password) == ("ROOF", "FIELD", "pâté")
    assert read_state(state_path(config)).addresses == {"ROOF": 257, "FIELD": 300}
