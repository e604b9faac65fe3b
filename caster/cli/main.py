"""The `caster` command: finds the subcommand, and turns errors into messages and exit codes."""

import sys
from importlib import import_module

import typer

from caster import host
from caster.errors import CasterError, UsageError

# Each is a module here with a function `command`, or with a Typer `group` of them. These modules
# import their heavy parts inside the function, so that `caster --help` starts quickly.
_COMMANDS = (
    "demo", "send", "receive", "serve", "rover", "mux", "check", "import_", "keygen",
    "encode", "decode", "inspect", "analyze", "convert", "darc",
)  # fmt: skip

_FAILURE, _WRONG_CALL = 1, 2


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"darc-caster {version('darc-caster')}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
    ),
) -> None:
    """Broadcast RTK corrections over FM DARC or serial radios.

    A file named - is standard input or output.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in _COMMANDS:
        module = import_module(f"caster.cli.{name}")
        if hasattr(module, "group"):
            app.add_typer(module.group, name=name)
        else:
            app.command(name.removesuffix("_"))(module.command)
    return app


def main() -> None:
    host.use_utf8()
    try:
        build_app()(prog_name="caster")
    except CasterError as error:
        print(f"caster: {error}", file=sys.stderr)
        sys.exit(_WRONG_CALL if isinstance(error, UsageError) else _FAILURE)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"caster: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(_FAILURE)
