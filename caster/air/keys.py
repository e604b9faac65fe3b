"""A network's key, and the one cipher that is used with it."""

import re
import secrets
from hashlib import sha256

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from caster.errors import UsageError

KEY_BYTES = 16
# Each key that a rover holds gives a forger another chance with every packet.
MAX_KEYS = 4


def new_key_text() -> str:
    """What a key file holds."""
    return secrets.token_hex(KEY_BYTES) + "\n"


class Key:
    """AES-128-CCM (RFC 3610). Neither its `repr` nor its errors show the key."""

    def __init__(self, text: str) -> None:
        digits = text.strip() if isinstance(text, str) else ""
        if not re.fullmatch(f"[0-9A-Fa-f]{{{2 * KEY_BYTES}}}", digits):
            raise UsageError(
                f"a key is {2 * KEY_BYTES} hexadecimal digits; `caster keygen` makes one"
            )
        self._secret = bytes.fromhex(digits)
        self._ciphers: dict[int, AESCCM] = {}

    @property
    def fingerprint(self) -> str:
        """Lets an operator see whether two ends have the same key."""
        return sha256(b"darc-caster key" + self._secret).hexdigest()[:8]

    def encrypt(self, nonce: bytes, content: bytes, associated: bytes, tag_size: int) -> bytes:
        return self._cipher(tag_size).encrypt(nonce, content, associated)

    def decrypt(self, nonce: bytes, data: bytes, associated: bytes, tag_size: int) -> bytes | None:
        """None if the tag is wrong."""
        try:
            return self._cipher(tag_size).decrypt(nonce, data, associated)
        except InvalidTag:
            return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and secrets.compare_digest(self._secret, other._secret)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Key {self.fingerprint}>"

    def _cipher(self, tag_size: int) -> AESCCM:
        if tag_size not in self._ciphers:
            self._ciphers[tag_size] = AESCCM(self._secret, tag_size)
        return self._ciphers[tag_size]
