"""DARC's layer 1: blocks to the MPX signal (mono, signed 16-bit little-endian) and back.

Both directions take any slice of their stream and keep a bounded state. Import this package only
when it is needed: it is the one that wants the `modem` extra.
"""

from caster.errors import UsageError

try:
    from caster.modem.demodulator import Demodulator
    from caster.modem.modulator import Modulator
except ModuleNotFoundError as error:
    raise UsageError(
        f"the MPX signal needs {error.name}; install it with: pip install 'darc-caster[modem]'"
    ) from error

__all__ = ["Demodulator", "Modulator"]
