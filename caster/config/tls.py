"""The certificate of a section that listens."""

import ssl
from pathlib import Path
from typing import NoReturn, Self

from pydantic import PrivateAttr, model_validator

from caster.config.fields import FilePath, Section
from caster.errors import UsageError
from caster.links.link import describe

_MISMATCHES = "KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"


class WithCertificate(Section):
    """Its files are read with the config, and so again on each reload."""

    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    _tls: ssl.SSLContext | None = PrivateAttr(None)

    @property
    def tls(self) -> ssl.SSLContext | None:
        return self._tls

    @model_validator(mode="after")
    def _read_certificate(self) -> Self:
        if self.cert_file and self.key_file:
            self._tls = _server_context(self.cert_file, self.key_file)
        elif self.cert_file or self.key_file:
            raise UsageError("give both cert_file and key_file; they may name the same file")
        return self


def _server_context(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    def no_passphrase() -> NoReturn:
        raise UsageError(f"key_file {key_file} has a passphrase; remove it with openssl pkey")

    try:
        ssl.create_default_context(cafile=cert_file)
    except ssl.SSLError:
        raise UsageError(f"cert_file {cert_file} holds no PEM certificate") from None
    except OSError as error:
        raise UsageError(f"cert_file {cert_file}: {describe(error)}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert_file, key_file, no_passphrase)
    except ssl.SSLError as error:
        if error.reason is None:
            why = "holds no PEM key"
        elif error.reason in _MISMATCHES:
            why = f"is not the key of {cert_file}"
        else:
            why = f"cannot be used with {cert_file}: {error.reason}"
        raise UsageError(f"key_file {key_file} {why}") from None
    except OSError as error:
        raise UsageError(f"key_file {key_file}: {describe(error)}") from None
    return context
