"""`[air]`: the network and its keys, in air format 2."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from caster.air.broadcast import overhead, smallest_packet
from caster.air.keys import MAX_KEYS, Key
from caster.air.radio import FRAMING_SIZE, MIN_FRAME
from caster.codec.settings import CodecSettings
from caster.config.fields import FilePath, Name, Section
from caster.config.station import StationConfig
from caster.config.text import read_text
from caster.errors import UsageError

RANDOM_NAME_LENGTH = 6


def read_key(path: Path) -> Key:
    try:
        if not (text := read_text(path).strip()):
            raise UsageError("is empty; `caster keygen` makes a key")
        return Key(text)
    except UsageError as error:
        raise UsageError(f"key_file {path}: {error}") from None


def _not_a_key(value: object) -> object:
    """Else the error for a missing file would show it."""
    try:
        Key(str(value))
    except UsageError:
        return value
    raise UsageError("must be the path of a file that holds the key, not the key itself")


def _one_file(value: object) -> object:
    if isinstance(value, list):
        raise UsageError("a sender uses one key; only a rover takes a list")
    return value


KeyFile = Annotated[FilePath, BeforeValidator(_not_a_key)]


class AirConfig(Section):
    """A head end's or a mux's."""

    network: Name | None = None  # a random one if left out
    key_file: Annotated[KeyFile, BeforeValidator(_one_file)] | None = None
    _key: Key | None = PrivateAttr(None)

    @property
    def key(self) -> Key | None:
        return self._key

    @model_validator(mode="after")
    def _read_key(self) -> Self:
        self._key = None if self.key_file is None else read_key(self.key_file)
        return self


class RoverAirConfig(Section):
    network: Name | None = None  # the first that it hears if left out
    key_file: (
        Annotated[
            list[KeyFile],
            Field(min_length=1, max_length=MAX_KEYS),
            BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
        ]
        | None
    ) = None
    _keys: list[Key] = PrivateAttr([])

    @property
    def keys(self) -> list[Key]:
        return self._keys

    @model_validator(mode="after")
    def _read_keys(self) -> Self:
        self._keys = list(dict.fromkeys(map(read_key, self.key_file or [])))
        return self


def check_frame_size(
    max_frame: int, air_format: int, air: AirConfig | None, stations: Sequence[StationConfig]
) -> None:
    """A radio's frames must hold each method's smallest packet, and the names."""
    if air_format == 1:
        if max_frame < MIN_FRAME:
            raise UsageError(f"radio.max_packet: must be at least {MIN_FRAME} in air format 1")
        return
    keyed = air is not None and air.key is not None
    network = air.network if air and air.network else "X" * RANDOM_NAME_LENGTH
    least = FRAMING_SIZE + smallest_packet(network, [each.name for each in stations], keyed=keyed)
    if max_frame < least:
        raise UsageError(
            f"radio.max_packet: must be at least {least} for these names of network and stations"
        )
    for station in stations:
        added = FRAMING_SIZE + overhead(keyed=keyed, iar3=station.method == "iar3")
        try:
            CodecSettings(station.method, max_packet=max_frame - added)
        except UsageError as error:
            raise UsageError(
                f"radio.max_packet: {max_frame} is too small for {station.name}, since framing "
                f"takes {added} bytes of it; for {station.method}, {error}"
            ) from None
