"""The errors that phasectl raises, which the drivers define and raise too, and the warnings that it gives."""

from types import UnionType
from typing import NamedTuple

from phasectl_drivers.errors import BenchError, InputError, PhasectlError

__all__ = ["BenchError", "CodedWarning", "InputError", "PhasectlError", "expect"]


class CodedWarning(NamedTuple):
    """A reason to distrust a result. Programs decide by the `code`, a fixed word, and people read the `text`."""

    code: str
    text: str


def expect(argument: object, kind: type | UnionType, remedy: str) -> None:
    """For the public API, where a file's name is easily passed for its content."""
    if not isinstance(argument, kind):
        raise InputError(f"cannot use a {type(argument).__name__} here; {remedy}")
