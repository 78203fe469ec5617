"""Point a planar phased array at a receiver.

The names in `__all__` are the whole public API. Every submodule is internal and may change.
"""

from .errors import BenchError, InputError, PhasectlError
from .version import __version__

# Lazy, so that `phasectl --help` does not wait for numpy.
lazy from .api import (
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
    read_runs,
    save_calibration,
    save_codebook,
)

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
    "read_runs",
    "save_calibration",
    "save_codebook",
]
