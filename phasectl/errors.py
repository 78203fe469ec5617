"""The errors that phasectl raises. They are defined with the drivers, which raise them too."""

from types import UnionType

from phasectl_drivers.errors import BenchError, InputError, PhasectlError

__all__ = ["BenchError", "InputError", "PhasectlError", "expect"]


def expect(argument: object, kind: type | UnionType, remedy: str) -> None:
    """For the public API, where a file's name is easily passed for its content."""
    if not isinstance(argument, kind):
        raise InputError(f"cannot use a {type(argument).__name__} here; {remedy}")
