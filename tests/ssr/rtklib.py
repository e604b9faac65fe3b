"""RTKLIB's own decoder and orbit code, through its Python binding."""

import platform
from importlib import import_module

import pytest

from caster.gnss.system import System
from caster.gnss.time import WEEK_MS

# It has wheels for no other machine, so only there may it be missing.
lib = (import_module if platform.machine() == "x86_64" else pytest.importorskip)("pyrtklib")

_SYSTEMS = {
    System.GPS: (lib.SYS_GPS, 0),
    System.GLONASS: (lib.SYS_GLO, 0),
    System.GALILEO: (lib.SYS_GAL, 0),
    System.QZSS: (lib.SYS_QZS, 192),
    System.BEIDOU: (lib.SYS_CMP, 0),
    System.SBAS: (lib.SYS_SBS, 100),
    System.NAVIC: (lib.SYS_IRN, 0),
}


def time_of(gps_ms):
    week, ms = divmod(gps_ms, WEEK_MS)
    return lib.gpst2time(week, ms / 1000)


def number_of(satellite):
    system, offset = _SYSTEMS[satellite.system]
    return lib.satno(system, satellite.number + offset)


class Receiver:
    def __init__(self, gps_ms):
        self.rtcm = lib.rtcm_t()
        lib.init_rtcm(self.rtcm)
        self.rtcm.time = time_of(gps_ms)

    def feed(self, frame):
        for byte in frame.data:
            lib.input_rtcm3(self.rtcm, byte)

    def corrections(self, satellite):
        return self.rtcm.ssr[number_of(satellite) - 1]

    def state(self, satellite, gps_ms, *, corrected=False):
        """Position, velocity and clock, or None."""
        number, time = number_of(satellite), time_of(gps_ms)
        if corrected:
            self.rtcm.nav.ssr[number - 1] = self.corrections(satellite)
        motion, clock, variance = lib.Arr1Ddouble(6), lib.Arr1Ddouble(2), lib.Arr1Ddouble(1)
        source = lib.EPHOPT_SSRAPC if corrected else lib.EPHOPT_BRDC
        arguments = self.rtcm.nav, motion, clock, variance, lib.Arr1Dint(1)
        if not lib.satpos(time, time, number, source, *arguments):
            return None
        return [motion[i] for i in range(3)], [motion[i] for i in range(3, 6)], clock[0]
