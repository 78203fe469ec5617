"""The beams that a bench can latch."""

from collections.abc import Callable
from functools import cached_property

from phasectl_drivers.spi import Words

from ..beam import Beam
from ..codebook.design import obtain
from ..codebook.model import Codebook
from ..codebook.steer import steered_beam
from ..config.schema import Config
from ..errors import InputError
from ..sounding.strategy import Choice


class Beams:
    def __init__(self, config: Config, progress: Callable[[float], None] | None) -> None:
        self._config = config
        self._progress = progress

    @cached_property
    def codebook(self) -> Codebook:
        """Designed on first use, since steering needs none."""
        return obtain(self._config.array, self._config.codebook, self._progress)

    @cached_property
    def table(self) -> list[Words]:
        return list(self.codebook.words)

    def resolve(self, choice: Choice) -> Beam:
        return choice if isinstance(choice, Beam) else self.codebook[choice]

    def steered(self, az_deg: float, el_deg: float) -> Beam:
        check_direction(az_deg, el_deg)
        return steered_beam(self._config.array, az_deg, el_deg)


def check_direction(az_deg: float, el_deg: float) -> None:
    if not (abs(az_deg) <= 90 and abs(el_deg) <= 90):
        raise InputError(f"az {az_deg:g}, el {el_deg:g} is not in front of the array; use -90 to 90 degrees")
