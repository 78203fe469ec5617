"""Starts the strategy that the config names. The bench and the evaluation both come through here."""

from functools import cached_property

import numpy as np

from phasectl.model.codebook import Codebook
from phasectl.model.probes import Strategy

from .beam_tree import TreeBeam, beam_tree
from .belief import DirectionGrid
from .confirm import WinnerCheck
from .exhaustive import exhaustive, limited_feedback
from .halving import halving
from .hierarchical import hierarchical
from .refine import refine
from .settings import SoundingSettings
from .track import Tracker


class Planner:
    """Keeps what the strategies work out from a codebook, from one sweep to the next."""

    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        self._check = WinnerCheck()

    def start(self, settings: SoundingSettings) -> Strategy:
        beams = len(self._codebook)
        self._check.least_readings = settings.confirm
        match settings.strategy:
            case "exhaustive":
                return (
                    limited_feedback(beams)
                    if settings.feedback == "index"
                    else exhaustive(beams, settings.resound_ratio, self._check)
                )
            case "refine":
                return refine(self._grid, self._check)
            case "halving":
                return halving(beams, self._check)
            case "hierarchical":
                if beams <= 4:  # a descent would save no probe, and has too few readings to judge its noise
                    return exhaustive(beams, 1, self._check)
                return hierarchical(self._tree, beams, self._check)

    def tracker(self) -> Tracker:
        return Tracker(self._grid, np.c_[self._codebook.az_deg, self._codebook.el_deg], self._check)

    @cached_property
    def _grid(self) -> DirectionGrid:
        return DirectionGrid(self._codebook)

    @cached_property
    def _tree(self) -> tuple[TreeBeam, ...]:
        return beam_tree(self._codebook)
