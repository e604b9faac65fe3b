"""Small text files as editors save them: with a byte-order mark or not, with any line ends."""

import unicodedata
from pathlib import Path

import webencodings

from caster.errors import UsageError

MAX_FILE_BYTES = 4 << 20
MAX_SECRET_LENGTH = 1024

_CONTROLS = {"\t": "tab", "\n": "line end", "\r": "line end"}


def read_text(path: Path) -> str:
    """Raises a `UsageError` that does not name the file, so that the caller can say more."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(error.strerror or str(error)) from error
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        text: str = webencodings.decode(data, "utf-8", "strict")[0]
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise UsageError("is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_secret(path: Path, key: str) -> str:
    """The file's one line. White space around it is taken for an editor's accident."""
    try:
        secret = read_text(path).strip()
        if not secret:
            raise UsageError("is empty")
        if "\n" in secret:
            raise UsageError("must hold the secret alone, on one line")
        return check_credential(secret)
    except UsageError as error:
        raise UsageError(f"{key} {path}: {error}") from None


def check_credential(text: str) -> str:
    """A line end in a user name or a password would start a new line of a request."""
    if len(text) > MAX_SECRET_LENGTH:
        raise UsageError(f"must have at most {MAX_SECRET_LENGTH} characters")
    if unseen := unseen_character(text):
        raise UsageError(f"must not hold {unseen}; type it again")
    return text


def unseen_character(text: str) -> str | None:
    """The name of the first character that an editor shows as a blank, or not at all."""
    character = next((each for each in text if not each.isprintable()), None)
    if character is None:
        return None
    name = _CONTROLS.get(character) or unicodedata.name(character, "control character").lower()
    return f"{'an' if name[0] in 'aeio' else 'a'} {name} (U+{ord(character):04X})"
