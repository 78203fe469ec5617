"""The one error hierarchy of both packages."""


class PhasectlError(Exception):
    """Anything that phasectl raises on purpose."""


class InputError(PhasectlError):
    """A setting, argument or file is wrong. Commands exit with status 2."""


class BenchError(PhasectlError):
    """A board, link or receiver failed. Commands exit with status 1."""
