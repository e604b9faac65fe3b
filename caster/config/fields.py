"""The base of every section, and the kinds of value that sections hold."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetPydanticSchema,
    PrivateAttr,
    SecretStr,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import core_schema

from caster.air.directory import MAX_NAME_BYTES, NAME_PATTERN
from caster.config.errors import ConfigError, explain
from caster.config.text import check_credential, read_secret
from caster.errors import UsageError
from caster.links.url import HIDDEN, Address, Url, parse_address, parse_url

NEAREST = "NEAREST"
MAX_TEXT_LENGTH = 4096  # of a URL or a path


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @classmethod
    def parse(cls, data: object, folder: Path = Path()) -> Self:
        """From what TOML or JSON gave. Relative paths start at `folder`. Raises `ConfigError`."""
        try:
            return cls.model_validate(data, context=folder)
        except ValidationError as error:
            raise ConfigError(explain(error, cls)) from None

    def shown(self) -> dict[str, Any]:
        """With defaults filled in and secrets hidden, ready for JSON."""
        return self.model_dump(mode="json", exclude_none=True)


def from_text(
    parse: Callable[[str, Path], object], show: Callable[[Any], str] = str
) -> GetPydanticSchema:
    """Marks a value that is written as text. `parse` also gets the config file's folder."""

    def validate(text: str, info: ValidationInfo) -> object:
        return parse(text, info.context or Path())

    return GetPydanticSchema(
        lambda *_: core_schema.with_info_after_validator_function(
            validate,
            # The limit also makes pydantic refuse half a surrogate pair, which JSON can spell.
            core_schema.str_schema(strict=True, max_length=MAX_TEXT_LENGTH),
            serialization=core_schema.plain_serializer_function_ser_schema(
                show, return_schema=core_schema.str_schema()
            ),
        )
    )


def matching(pattern: str, allowed: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise UsageError(f"must be {allowed}")
        return text

    return AfterValidator(check)


def _path(text: str, folder: Path) -> Path:
    if not text or "\0" in text:
        raise UsageError("must be a path")
    return folder / text


def _refuse_mavlink(url: Url) -> Url:
    if url.mavlink:
        raise UsageError("MAVLink carries only RTCM, so it can only be the url of [[outputs]]")
    return url


def _require_extra(url: Url) -> Url:
    if url.mavlink:
        import_module("caster.links.mavlink")
    return url


def _port_on_loopback(value: object) -> object:
    is_port = type(value) is int or (isinstance(value, str) and value.isdecimal())
    return f":{value}" if is_port else value


def _not_nearest(name: str) -> str:
    if name.upper() == NEAREST:
        raise UsageError(f"{NEAREST} is kept for a receiver's nearest base; choose another name")
    return name


FilePath = Annotated[Path, from_text(_path)]
Listen = Annotated[
    Address, from_text(lambda text, _: parse_address(text)), BeforeValidator(_port_on_loopback)
]
SourceUrl = Annotated[Url, from_text(lambda text, folder: parse_url(text, "source", folder))]
_AnyOutputUrl = Annotated[Url, from_text(lambda text, folder: parse_url(text, "output", folder))]
OutputUrl = Annotated[_AnyOutputUrl, AfterValidator(_refuse_mavlink)]
ReceiverUrl = Annotated[_AnyOutputUrl, AfterValidator(_require_extra)]
Credential = Annotated[str, AfterValidator(check_credential)]
Secret = Annotated[
    SecretStr, from_text(lambda text, _: SecretStr(check_credential(text)), lambda _: HIDDEN)
]
Name = Annotated[
    str,
    matching(
        NAME_PATTERN,
        f"1 to {MAX_NAME_BYTES} ASCII letters, digits, _ . or -, and start with a letter or digit",
    ),
    WithJsonSchema({"type": "string", "pattern": f"^{NAME_PATTERN}$"}),
]
StationName = Annotated[Name, AfterValidator(_not_nearest)]


class WithPassword(Section):
    """A section with a password, given in place or in a file that is read with the config."""

    password: Secret | None = None
    password_file: FilePath | None = None
    _secret: SecretStr | None = PrivateAttr(None)

    @property
    def secret(self) -> str | None:
        return None if self._secret is None else self._secret.get_secret_value()

    @model_validator(mode="after")
    def _read_password(self) -> Self:
        self._secret = self.password
        if self.password_file is not None:
            if self.password is not None:
                raise UsageError("give password or password_file, not both")
            self._secret = SecretStr(read_secret(self.password_file, "password_file"))
        return self
