"""The one error hierarchy of both packages."""


class PhasectlError(Exception):
    """Anything that phasectl raises on purpose."""


class InputError(PhasectlError):
    """A setting, argument or file is wrong. Commands exit with status 2."""


class BenchError(PhasectlError):
    """A board, link or receiver failed. Commands exit with status 1."""


class BoardInUseError(BenchError):
    """Another program holds the board, so nothing was sent to it."""

    def __init__(self, device: str, evidence: str = "is in use") -> None:
        super().__init__(
            f"{device} {evidence}; close the program that has it open, or if that is a phasectl daemon, "
            "go through it with --connect"
        )
