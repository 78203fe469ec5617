"""The one error hierarchy of both packages."""

from collections.abc import Iterable


class PhasectlError(Exception):
    """Anything that phasectl raises on purpose."""


class InputError(PhasectlError):
    """A setting, argument or file is wrong. Commands exit with status 2."""


class BenchError(PhasectlError):
    """A board, link or receiver failed. Commands exit with status 1."""


class UnsafeError(BenchError):
    """A transmitter may still be on, or a motor turning. Its text starts with what the user must do about that."""

    _ADVICE = "switch it off by hand: "

    @property
    def detail(self) -> str:
        """The text without the advice, even if it quotes other errors of this kind."""
        return super().__str__().replace(self._ADVICE, "")

    def __str__(self) -> str:
        return self._ADVICE + self.detail


def failure_of(failures: Iterable[PhasectlError], text: str) -> BenchError:
    """Return one error with this text in the place of several. It is an UnsafeError if any of them is."""
    return UnsafeError(text) if any(isinstance(each, UnsafeError) for each in failures) else BenchError(text)


class BoardInUseError(BenchError):
    """Another program holds the board, so nothing was sent to it."""

    def __init__(self, device: str, evidence: str = "is in use") -> None:
        super().__init__(
            f"{device} {evidence}; close the program that has it open, or if that is a phasectl daemon, "
            "go through it with --connect"
        )
