"""What applying FKP leaves of a simulated error field, and how small iar2 makes them."""

import math
from collections import defaultdict
from datetime import datetime

from benchmarks.support import table
from caster import rtcm2, rtcm3
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.signals import SPEED_OF_LIGHT, frequency
from caster.gnss.time import to_gps_ms
from caster.rtcm2 import fkp
from caster.rtcm2.observations import code_of, satellite_of
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.sim import SimulatedBase
from caster.sim.fkp import PERIOD_MS, NetworkStation
from caster.stream import Epoch
from caster.transform.fkp import FkpApplier

START_MS = to_gps_ms(datetime(2026, 2, 6, 20, 10))
BASE, ROVER = Geodetic(59.1, 17.6, 50), Geodetic(59.35, 18.1, 50)  # 40 km apart
_SETTLING = 15  # s, until the stream has given every ephemeris


def ranges(messages) -> dict:
    """Code and phase range in metres, by satellite, band and kind."""
    found = {}
    for message in messages:
        if isinstance(message, rtcm3.Frame):
            for o in from_msm(msm.parse(message)) if message.number in numbers.MSM else ():
                found[o.satellite, o.code[0], "code"] = o.pseudorange
                found[o.satellite, o.code[0], "phase"] = o.phase_range
        elif message.number in (18, 19):
            content = rtcm2.parse(message)
            for item in content.items:
                satellite, band = satellite_of(item), code_of(content, item)[0]
                if message.number == 19:
                    found[satellite, band, "code"] = 0.02 * item["pseudorange"]
                else:
                    wavelength = SPEED_OF_LIGHT / frequency(satellite.system, band)
                    found[satellite, band, "phase"] = -item["phase"] / 256 * wavelength
    return found


def double_difference_errors(seconds: int) -> dict:
    """By band and kind, the RMS without and with FKP, against the same pair outside the field."""
    receivers = [
        kind("rtcm2", seed, position=place)
        for kind in (NetworkStation, SimulatedBase)
        for seed, place in ((1, BASE), (2, ROVER))
    ]
    applier, errors = FkpApplier(), defaultdict(list)
    for second in range(seconds):
        epochs = [receiver.messages(START_MS + 1000 * second) for receiver in receivers]
        corrected = ranges(applier.apply(epochs[0], to_ecef(ROVER), second))
        base, rover, clean_base, clean_rover = map(ranges, epochs)
        pivots = {}
        for key in sorted(base.keys() & rover.keys()) if second >= _SETTLING else ():
            single = [
                rover[key] - clean_rover[key] - (given[key] - clean_base[key])
                for given in (base, corrected)
            ]
            if pivot := pivots.get(key[1:]):
                errors[key[1:]].append([a - b for a, b in zip(single, pivot, strict=True)])
            else:
                pivots[key[1:]] = single
    return {
        key: [math.hypot(*column) / math.sqrt(len(column)) for column in zip(*rows, strict=True)]
        for key, rows in errors.items()
    }


def carried_shares(satellites: int, data_sets: int = 60) -> tuple[float, float]:
    """iar2's bytes for FKP over their stripped size: among observations, and sent alone."""
    base = NetworkStation(satellites=satellites)
    epochs = [base.messages(START_MS + count * PERIOD_MS) for count in range(data_sets)]

    def coded(wanted) -> int:
        encoder, size = EpochEncoder(CodecSettings(run_id=0, block_aligned=False)), 0
        for count, messages in enumerate(epochs):
            epoch = Epoch(tuple(filter(wanted, messages)), count * PERIOD_MS / 1000)
            size += sum(len(packet.data) for packet in encoder.encode(epoch, epoch.time))
        return size

    stripped = sum(len(m.pack(0)) for messages in epochs for m in messages if fkp.is_fkp(m))
    added = coded(lambda m: True) - coded(lambda m: not fkp.is_fkp(m))
    return added / stripped, coded(fkp.is_fkp) / stripped


def run() -> str:
    errors = [
        (f"L{band} {kind}", *(f"{1000 * rms:.1f} mm" for rms in pair))
        for (band, kind), pair in sorted(double_difference_errors(600).items())
    ]
    sizes = [
        (count, *(f"{100 * share:.0f} %" for share in carried_shares(count)))
        for count in (6, 9, 12, 15)
    ]
    return (
        table(("Double difference, RMS", "Without FKP", "With FKP"), errors)
        + "\n\n"
        + table(("Satellites", "Among observations", "In packets of their own"), sizes)
    )
