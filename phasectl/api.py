"""Gathers what `phasectl` exports."""

from .bench.bench import Bench as Bench
from .bench.results import Checkup as Checkup
from .bench.results import Result as Result
from .bench.results import Status as Status
from .calibration.file import Calibration as Calibration
from .calibration.file import load_calibration as load_calibration
from .calibration.file import save_calibration as save_calibration
from .codebook.design import obtain
from .codebook.file import load_codebook as load_codebook
from .codebook.file import save_codebook as save_codebook
from .codebook.model import Codebook as Codebook
from .config.load import load_config as load_config
from .config.schema import Config as Config
from .config.schema import or_defaults
from .daemon.client import Client as Client


def design_codebook(config: Config | None = None) -> Codebook:
    """The codebook that a bench with this config would use."""
    config = or_defaults(config)
    return obtain(config.array, config.codebook)
