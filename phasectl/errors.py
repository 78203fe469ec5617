"""The errors that phasectl raises, which the drivers define and raise too, and the warnings that it gives."""

import re
from collections.abc import Iterable
from enum import Enum
from types import UnionType
from typing import NamedTuple, Self

from phasectl_drivers.errors import BenchError, InputError, PhasectlError, UnsafeError, failure_of
lazy from phasectl.warning_codes import WarningCode

__all__ = [
    "BenchError",
    "CodedWarning",
    "InputError",
    "PhasectlError",
    "UnsafeError",
    "codes_of",
    "encodable",
    "expect",
    "failure_of",
    "received_warning",
    "unsafe_after",
    "warning_fields",
    "with_codes",
]


class _CodeAndText(NamedTuple):
    code: str
    text: str


class CodedWarning(_CodeAndText):
    """A reason to distrust a result. Programs decide by the `code`, a fixed word, and people read the `text`.

    phasectl's own codes are the members of `WarningCode`. A lab's strategy may give any other word.
    """

    __slots__ = ()

    def __new__(cls, code: str, text: str) -> Self:
        # A member would show in users' reprs and pickles, so only its plain string is kept.
        return super().__new__(cls, code.value if isinstance(code, Enum) else code, text)


def received_warning(code: object, text: object) -> CodedWarning:
    """Return a warning that a receiver has sent. One that comes without a usable code gets the code `receiver`."""
    if not isinstance(code, str) or not re.fullmatch(r"[a-z_]{1,32}", code):
        code = WarningCode.RECEIVER
    return CodedWarning(code, str(text)[:1000])


def with_codes(warnings: Iterable[CodedWarning | str]) -> list[CodedWarning]:
    """Give the code `strategy` to each warning in plain text, since only a user's strategy makes those."""
    return [each if isinstance(each, CodedWarning) else CodedWarning(WarningCode.STRATEGY, each) for each in warnings]


def codes_of(warnings: Iterable[CodedWarning | str]) -> set[str]:
    return {each.code for each in with_codes(warnings)}


def warning_fields(warnings: Iterable[CodedWarning | str]) -> dict[str, list[str]]:
    """Return the two lists that carry warnings in a result or a message."""
    coded = with_codes(warnings)
    return {"warnings": [each.text for each in coded], "warning_codes": [each.code for each in coded]}


def unsafe_after(first: BaseException, failure: BenchError) -> UnsafeError:
    """Return the error for a bench that could not be made safe after a first error. The danger comes before that."""
    said = first.detail if isinstance(first, UnsafeError) else str(first) or "interrupted"
    if said in str(failure):
        return UnsafeError(str(failure))
    return UnsafeError(f"{failure}. That came after this: {said}")


def encodable(text: str) -> str:
    """Replace what UTF-8 cannot hold, such as part of a file's name, so that the text can be sent or stored."""
    return text.encode(errors="replace").decode()


def expect(argument: object, kind: type | UnionType, remedy: str) -> None:
    """Refuse an argument of the wrong type. In the public API, a file's name is easily passed for its content."""
    if not isinstance(argument, kind):
        raise InputError(f"cannot use a {type(argument).__name__} here; {remedy}")
