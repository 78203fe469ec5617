"""An end's numbered beams, and what is worked out from them. They are a codebook's, or the board's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import msgspec

from phasectl.bench.config import Config
from phasectl.codebook.design import load_or_design
from phasectl.codebook.formats.file import encode_codebook
from phasectl.codebook.formats.plausibility import file_warnings, stored_warnings
from phasectl.codebook.stored import load_stored_beams
from phasectl.errors import CodedWarning
from phasectl.model.array import Array
from phasectl.model.beam_set import BeamSet
from phasectl.model.codebook import Codebook
from phasectl.model.probes import Towards
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.context import SweepContext
from phasectl.sounding.trust.warnings import far_from_stored, unsteerable
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import StoredBeam
lazy from phasectl.sounding.two_ends.context import PairContext


class BeamBook(ABC):
    """Only `beam_set`, and what is worked out from it, may have to wait for a codebook to be designed."""

    has_words: bool
    _pair_context: PairContext | None = None

    @property
    @abstractmethod
    def beam_set(self) -> BeamSet: ...

    @property
    @abstractmethod
    def digest(self) -> str | None:
        """The beams' digest, or None if nothing has needed the codebook yet."""

    @property
    @abstractmethod
    def warnings(self) -> list[CodedWarning]:
        """Doubts about the file that the beams came from."""

    @property
    @abstractmethod
    def encoded(self) -> bytes:
        """The beams as the record of a run keeps them."""

    @property
    @abstractmethod
    def document(self) -> dict[str, Any] | None:
        """The object of a codebook file that holds these beams, if their words are known."""

    @property
    @abstractmethod
    def labelled(self) -> list[StoredBeam]:
        """Each beam's number, with the direction that the user has given for it, if any."""

    @abstractmethod
    def title(self, array: Array) -> str:
        """Return what the status calls the array."""

    @abstractmethod
    def choice_towards(self, aim: Towards, **words: str) -> int | Towards:
        """Do as `BeamSet.choice_towards` does."""

    @abstractmethod
    def doubts_of_aim(self, aim: Towards, array: Array) -> list[CodedWarning]:
        """Return the reasons why `choice_towards` may not point there."""

    @cached_property
    def sweep_context(self) -> SweepContext:
        return SweepContext(self.beam_set)

    def paired_with(self, rx: BeamBook) -> PairContext:
        """Return the context for a search of both ends, with these beams as the transmitter's."""
        if self._pair_context is None or self._pair_context.rx is not rx.sweep_context:
            self._pair_context = PairContext(self.sweep_context, rx.sweep_context)
        return self._pair_context

    @cached_property
    def directions_deg(self) -> list[tuple[float, float] | None]:
        """The azimuth and elevation of each number up to the highest, rounded for labelling a map."""
        beams = self.beam_set
        directions: list[tuple[float, float] | None] = [None] * (beams.numbers[-1] + 1)
        rounded = zip(beams.numbers, beams.az_deg.round(2).tolist(), beams.el_deg.round(2).tolist(), strict=True)
        for number, az_deg, el_deg in rounded:
            if not math.isnan(az_deg):
                directions[number] = (az_deg, el_deg)
        return directions


class LazyCodebook(BeamBook):
    """A codebook, which is designed only when it is first needed. `source` names a user's own, which is checked."""

    has_words = True

    def __init__(self, make: Callable[[], Codebook], source: str | None = None) -> None:
        self._make = make
        self._source = source

    @classmethod
    def holding(cls, codebook: Codebook) -> LazyCodebook:
        book = cls(lambda: codebook, "the loaded codebook")
        book.beam_set = codebook
        return book

    @cached_property
    def beam_set(self) -> Codebook:
        return self._make()

    @property
    def digest(self) -> str | None:
        return self.beam_set.digest if "beam_set" in vars(self) else None

    @cached_property
    def warnings(self) -> list[CodedWarning]:
        if self._source:  # Results give each beam's direction from its label, so a user's own labels are checked.
            return file_warnings(self.beam_set, self._source)
        # No command has designed it, so nothing else would show the doubts about a site's path list.
        return [warning for warning in stored_warnings(self.beam_set) if warning.code != WarningCode.UNCOVERED]

    @cached_property
    def encoded(self) -> bytes:
        return encode_codebook(self.beam_set)

    @property
    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = msgspec.json.decode(self.encoded)
        return document

    @property
    def labelled(self) -> list[StoredBeam]:
        return [StoredBeam(number, None, None) for number in self.beam_set.numbers]

    def title(self, array: Array) -> str:
        return str(array)

    def choice_towards(self, aim: Towards, **words: str) -> Towards:
        return aim

    def doubts_of_aim(self, aim: Towards, array: Array) -> list[CodedWarning]:
        return unsteerable(array, *aim)


class StoredBook(BeamBook):
    """The beams that a board holds itself."""

    has_words = False

    def __init__(self, beams: StoredBeams) -> None:
        self._beams = beams

    @property
    def beam_set(self) -> StoredBeams:
        return self._beams

    @property
    def digest(self) -> str:
        return self._beams.digest

    @property
    def warnings(self) -> list[CodedWarning]:
        return self._beams.warnings

    @cached_property
    def encoded(self) -> bytes:
        rows = [{"beam": number, "az_deg": az_deg, "el_deg": el_deg} for number, az_deg, el_deg in self.labelled]
        return msgspec.json.encode({"method": "stored", "beams": rows})

    @property
    def document(self) -> None:
        return None

    @cached_property
    def labelled(self) -> list[StoredBeam]:
        beams = self._beams
        return [StoredBeam(number, *beams.direction_at(place)) for place, number in enumerate(beams.numbers)]

    def title(self, array: Array) -> str:
        return str(self._beams)

    def choice_towards(self, aim: Towards, **words: str) -> int:
        return self._beams.choice_towards(aim, **words)

    def doubts_of_aim(self, aim: Towards, array: Array) -> list[CodedWarning]:
        return far_from_stored(self._beams, self._beams.nearest(*aim), *aim)


def book_of(config: Config, progress: Callable[[float], None] | None = None) -> BeamBook:
    if stored := load_stored_beams(config.codebook):
        return StoredBook(stored)
    return LazyCodebook(lambda: load_or_design(config.array, config.codebook, progress), config.codebook.file)
