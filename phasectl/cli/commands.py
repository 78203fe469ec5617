"""The table of subcommands, and the typer application that is built from it."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from phasectl.version import __version__

from .session import BenchOptions

type Command = Callable[..., None]

_HELP_FLAGS = ["-h", "--help"]
_WITH_NEGATIVE_ARGUMENTS = ("measure",)
"""An argument such as -20,5 would be taken for a flag, so these commands refuse unknown flags themselves."""

# Each entry is a module of this package and its functions, in the order of the help.
_COMMANDS = (
    ("init", "init"),
    ("bench", "sweep steer select track"),
    ("measure", "measure"),
    ("bring_up", "check mark"),
    ("calibrate", "calibrate"),
    ("states", "states"),
    ("pattern", "pattern"),
    ("experiment", "experiment"),
    ("safe", "safe"),
    ("services", "ui daemon receiver sim"),
    ("remote", "status watch abort load hold release"),
    ("init", "keygen"),
)
_GROUPS = {
    "runs": ("Read recorded runs.", (("runs", "list_ show export"),)),
    "codebook": (
        "Design, inspect and export codebooks.",
        (
            ("codebook", "design show"),
            ("evaluate", "evaluate compare"),
            ("codebook", "plot export import_"),
            ("evaluate", "paper"),
        ),
    ),
}


def application(first_word: str = "") -> typer.Typer:
    """Return the application for a command line that starts with this word. What it cannot reach is left out."""
    is_named = first_word in _GROUPS or any(first_word in names.split() for _, names in _COMMANDS)
    only = first_word if is_named else None
    prepare = _summary_of if first_word in _HELP_FLAGS else _with_shared_flags
    app = _group("Point a planar phased array at a receiver.", _COMMANDS, only, prepare)
    app.callback()(_options)
    for name, (summary, commands) in _GROUPS.items():
        if only in (None, name):
            app.add_typer(_group(summary, () if first_word in _HELP_FLAGS else commands, None, prepare), name=name)
    return app


def _group(
    summary: str, commands: tuple[tuple[str, str], ...], only: str | None, prepare: Callable[[Command], Command]
) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP_FLAGS},
    )
    for module, names in commands:
        for name in names.split():
            if only in (None, name):
                command = getattr(import_module(f"{__package__}.{module}"), name)
                settings = {"ignore_unknown_options": name in _WITH_NEGATIVE_ARGUMENTS}
                group.command(name.strip("_"), context_settings=settings)(prepare(command))
    return group


def _summary_of(command: Command) -> Command:
    """The list of commands shows no flags, and reading them is a fifth of its time."""

    def without_flags() -> None:
        raise AssertionError("only the help is asked for")

    without_flags.__doc__ = command.__doc__
    return without_flags


def _with_shared_flags(command: Command) -> Command:
    """Typer reads a command's flags from its signature, so spell a parameter `options` out as BenchOptions' fields."""
    own = dict(inspect.signature(command).parameters)
    if own.pop("options", None) is None:
        return command
    shared = dict(inspect.signature(BenchOptions).parameters)

    def spelt_out(**values: Any) -> None:
        options = BenchOptions(**{name: values.pop(name) for name in shared})
        command(options, **values)

    parameters = own | shared
    spelt_out.__doc__ = command.__doc__
    spelt_out.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    spelt_out.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return spelt_out


def _print_version(asked: bool) -> None:
    if asked:
        print(f"phasectl {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
