"""What the near bench makes of a far daemon's description of its array: the beams, and any simulation."""

import msgspec
import numpy as np

from phasectl.bench.config import CalibrationSettings, Config
from phasectl.bench.ends.book import BeamBook, LazyCodebook, StoredBook
from phasectl.bench.ends.end import TITLES
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.codebook.formats.file import decode_codebook
from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import BenchError, PhasectlError
from phasectl.link.daemon_link import DaemonLink
from phasectl.model.array import Array, Sector
from phasectl.model.maths import Complexes, Reals
from phasectl.model.stored_beams import StoredBeams

from .messages import Description

_DIRECTIONS_A_REQUEST = 4096


def beams_of(described: Description, config: Config) -> tuple[Config, BeamResolver]:
    """Return the config with the far array in it, and that array's beams."""
    book: BeamBook
    if described.stored is None:
        encoded = msgspec.json.encode(described.codebook)
        book = LazyCodebook.holding(decode_codebook(encoded, "the far codebook", described.array))
        codebook = CodebookSettings(sector=described.sector)
    else:
        numbers, az_deg, el_deg = zip(*described.stored, strict=True)
        book = StoredBook(StoredBeams(numbers, np.array(az_deg, np.float64), np.array(el_deg, np.float64)))
        codebook = CodebookSettings(method="stored", beams=len(numbers), sector=described.sector)
    calibration = CalibrationSettings(trim_gain=described.trim_gain)
    config = msgspec.structs.replace(config, array=described.array, codebook=codebook, calibration=calibration)
    return config, BeamResolver(config, book, described.calibration)


class FarSimulation:
    """The far daemon's emulated array, as this bench's simulated air sees it. The air has a thread, and so a link."""

    def __init__(self, link: DaemonLink, known_array: Array | None, sector: Sector) -> None:
        self._link = link
        self.known_array, self.sector = known_array, sector
        self.changed_s = 0.0

    @classmethod
    def of(cls, described: Description, link: DaemonLink) -> FarSimulation | None:
        if described.simulated_sector is None:
            return None
        return cls(link, None if described.stored else described.array, described.simulated_sector)

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        fields: list[list[float]] = []
        try:
            if self._link.instance is None:
                self._link.meet()
            for start in range(0, len(az_deg), _DIRECTIONS_A_REQUEST):
                some = slice(start, start + _DIRECTIONS_A_REQUEST)
                angles = {"az_deg": az_deg[some].tolist(), "el_deg": el_deg[some].tolist()}
                fields += self._link.ask_slow("simulated_fields", angles)
        except PhasectlError as error:
            self._link.instance = None
            raise BenchError(f"{TITLES['rx']}: {error}") from None
        return np.array([complex(*pair) for pair in fields])

    def close(self) -> None:
        self._link.close()
