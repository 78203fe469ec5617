"""Point a planar phased array at a receiver.

The names in `__all__` are the whole public API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import BenchError, InputError, PhasectlError
from .version import __version__

if TYPE_CHECKING:
    from .api import (
        Bench,
        Calibration,
        Checkup,
        Client,
        Codebook,
        Config,
        Result,
        Status,
        check_driver,
        design_codebook,
        load_calibration,
        load_codebook,
        load_config,
        save_calibration,
        save_codebook,
    )
else:

    def __getattr__(name: str) -> object:
        # On demand, so that `phasectl --help` does not wait for numpy.
        if name in __all__:
            return getattr(import_module(".api", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Bench",
    "BenchError",
    "Calibration",
    "Checkup",
    "Client",
    "Codebook",
    "Config",
    "InputError",
    "PhasectlError",
    "Result",
    "Status",
    "__version__",
    "check_driver",
    "design_codebook",
    "load_calibration",
    "load_codebook",
    "load_config",
    "save_calibration",
    "save_codebook",
]
