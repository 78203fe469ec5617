"""Find the beams that a codebook's words were rounded from, so that a calibration need not round them twice.

The methods that follow a formula are run again, from the settings that the codebook records. An optimized codebook
carries its own. Either way a beam is known by its words, chain weights and label, so one that a user has changed is
never replaced.
"""

from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.model.maths import Complexes

from .design import design_again
from .settings import CodebookSettings


class _Recipe(Struct):
    """What a codebook's `design` says of how to make it again."""

    method: str
    guard_band: Annotated[float, Meta(ge=0, le=1)] = 0.0
    target_points: Annotated[int, Meta(ge=1, le=64)] = 8
    target_phases: Annotated[int, Meta(ge=1, le=64)] = 3
    candidate: int | None = None
    designed_for: dict[str, Any] = {}


def unrounded_beams(codebook: Codebook) -> list[Complexes | None]:
    """Return each beam's element weights before rounding, or None where they cannot be known for sure."""
    known = codebook.unrounded or _designed_again(codebook)
    if not known:
        return [None] * len(codebook)
    found = [known.get(key) for key in codebook.beam_keys]
    return [None if beam is None else beam / np.linalg.norm(beam) for beam in found]


def _designed_again(codebook: Codebook) -> dict[str, Complexes]:
    if codebook.grid is None:
        return {}
    try:
        recipe = msgspec.convert(codebook.design, _Recipe)
        settings = CodebookSettings(
            method=recipe.method,
            beams=codebook.grid,
            sector=codebook.sector,
            guard_band=recipe.guard_band,
            target_points=recipe.target_points,
            target_phases=recipe.target_phases,
        )
        array = codebook.array
        if recipe.designed_for:
            array = msgspec.convert(msgspec.to_builtins(array) | recipe.designed_for, Array)
            adapt_to_array(replace(codebook, array=array), codebook.array)  # This refuses any other antenna.
        again, beams = design_again(array, settings, recipe.candidate)
    except msgspec.ValidationError, InputError:  # Anybody may write anything under `design`.
        return {}
    return dict(zip(again.beam_keys, beams, strict=True))
