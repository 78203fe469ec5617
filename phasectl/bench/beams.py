"""The beams that a bench can latch."""

from collections.abc import Callable

from phasectl_drivers.spi import Words

from ..beam import Beam
from ..codebook.design import obtain
from ..codebook.file import encode_codebook
from ..codebook.model import Codebook
from ..codebook.steer import steered_beam
from ..config.schema import Config
from ..sounding.strategy import Choice


class Beams:
    def __init__(self, config: Config, progress: Callable[[float], None] | None) -> None:
        self._config = config
        self._progress = progress
        self._codebook: Codebook | None = None
        self._table: list[Words] | None = None
        self._encoded: bytes | None = None

    @property
    def codebook(self) -> Codebook:
        """Designed on first use, since steering needs none."""
        if self._codebook is None:
            self._codebook = obtain(self._config.array, self._config.codebook, self._progress)
        return self._codebook

    @property
    def digest(self) -> str | None:
        return self._codebook.digest if self._codebook else None

    @property
    def table(self) -> list[Words]:
        """The same list until the beams change, which tells a board that it is loaded already."""
        if self._table is None:
            self._table = list(self.codebook.words)
        return self._table

    def use(self, codebook: Codebook) -> None:
        self._codebook, self._table, self._encoded = codebook, None, None

    def documents(self, with_codebook: bool) -> dict[str, bytes]:
        """The files that a run depends on."""
        if not with_codebook or self._codebook is None:
            return {}
        self._encoded = self._encoded or encode_codebook(self._codebook)
        return {"codebook": self._encoded}

    def resolve(self, choice: Choice) -> Beam:
        return choice if isinstance(choice, Beam) else self.codebook[choice]

    def steered(self, az_deg: float, el_deg: float) -> Beam:
        return steered_beam(self._config.array, az_deg, el_deg)
