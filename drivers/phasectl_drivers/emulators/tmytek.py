"""The TMYTEK units that a config describes, behind a stand-in for tlkcore, and what their channels radiate."""

import numpy as np
from numpy.typing import NDArray

from ..chips.tmytek.board import TmytekSettings
from ..clock import Clock
from ..spi import Words
from .tlkcore import BBoard, BBox, Beamformer, RFMode, Tlkcore, UdBox, Unit

_STATES = 64
_BBOX_ONE_TYPE = 9


class Antenna:
    """Tells the simulated air what a unit's channels have latched."""

    def __init__(self, unit: Beamformer, settings: TmytekSettings) -> None:
        self.unit = unit
        self._mode = RFMode[settings.mode.upper()]
        self._lag_sign = -1 if settings.phase_sense == "lead" else 1

    @property
    def clock(self) -> Clock:
        return self.unit.clock

    @clock.setter
    def clock(self, clock: Clock) -> None:
        self.unit.clock = clock

    @property
    def changed_s(self) -> float:
        return self.unit.changed_s

    def outputs(self) -> tuple[Words, NDArray[np.complex128]]:
        """Return each channel's nearest 6-bit state, and its amplitude, whose angle is the rest of its phase."""
        channels = self.unit.channels
        turns = np.array([channel.phase_deg for channel in channels]) / 360
        states = np.rint(turns * _STATES).astype(np.int64)
        gain_db = np.array([-np.inf if each.is_off or each.gain_db is None else each.gain_db for each in channels])
        amplitudes = 10 ** ((gain_db - self.unit.greatest_gain_db) / 20) * (self.unit.mode is self._mode)
        return states % _STATES, amplitudes * np.exp(2j * np.pi * self._lag_sign * (turns - states / _STATES))


def emulate(settings: TmytekSettings, board: int, chips: int, suffix: str) -> tuple[Antenna, Tlkcore]:
    """Build the model that the config names, or else the BBox that suits its array."""
    label = f" (emulated{suffix})"  # so that its calibration is never accepted for the real unit
    place = (settings.address or "emulated", settings.device_type or _BBOX_ONE_TYPE)
    unit: Beamformer
    if settings.model == "bboard":
        unit = BBoard(f"BBoard{label}", *place, boards=1)
    else:
        is_lite = settings.model == "bbox_lite" or (settings.model is None and chips == 1)
        unit = BBox(f"{'BBoxLite' if is_lite else 'BBoxOne'}{label}", *place, boards=1 if is_lite else 4)
        unit.is_in_fast_parallel_mode = True  # as TMYTEK's own example leaves it
        if settings.folder is None:
            unit.tables_ghz = [(settings.band_ghz or 28) + step / 2 for step in range(-3, 4)]
    units: dict[str, Unit] = {settings.serial: unit}
    if (ud_box := settings.ud_box) is not None:
        units[ud_box.serial] = UdBox("UDBox", ud_box.address or "emulated", ud_box.device_type or 0)
    return Antenna(unit, settings), Tlkcore(units)
