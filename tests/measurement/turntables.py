"""What the tests of positioners share."""

from phasectl import load_config
from phasectl.hardware.positioners.turntable import Turntable
from phasectl.settings.user_code import UserCode

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}


def config_with(**positioner):
    return load_config(None, ROW | {"positioner": {"settle_s": 0} | positioner, "simulation.snr_db": 40})


def turntable_with(**positioner):
    return Turntable(config_with(**positioner).positioner, UserCode())
