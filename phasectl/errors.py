"""The errors that phasectl raises. They are defined with the drivers, which raise them too."""

from phasectl_drivers.errors import BenchError, InputError, PhasectlError

__all__ = ["BenchError", "InputError", "PhasectlError"]
