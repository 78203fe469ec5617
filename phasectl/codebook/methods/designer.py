"""What the file of a codebook method offers."""

from collections.abc import Callable
from typing import NamedTuple

from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes

type Progress = Callable[[float], None]
"""It is told how far a long design has come, from 0 to 1."""


class Designer(NamedTuple):
    design: Callable[[Array, CodebookSettings, Progress], Codebook]
    design_again: Callable[[Array, CodebookSettings, int | None], tuple[Codebook, Complexes]] | None = None
    """For a method that follows a formula: the codebook, and its beams before rounding, which a calibration corrects.

    Its last argument is the `candidate` that the first design recorded, if it recorded one.
    """
