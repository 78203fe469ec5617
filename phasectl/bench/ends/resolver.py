"""The beams that a bench can latch, corrected by its calibration."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import msgspec
import numpy as np

from phasectl.bench.config import Config
from phasectl.calibration.file import Calibration, check_bench
from phasectl.calibration.states import States, states_of
from phasectl.errors import CodedWarning, InputError
from phasectl.hardware.wiring import board_settings, wiring_digest, word_scale
from phasectl.model.beam import Beam
from phasectl.model.beam_set import codebook_of
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.model.maths import Complexes, Reals
from phasectl.model.probes import EndChoice, Probe, Towards
from phasectl.model.quantize import steered_beam
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import Board
from phasectl_drivers.spi import Words
lazy from phasectl.calibration.correct import Corrector, gain_trim_db
lazy from phasectl.calibration.correct_codebook import Corrected, RadiatedCodebook, corrected_codebook
lazy from phasectl.calibration.error_table import read_calibration
lazy from phasectl.codebook.unrounded import unrounded_beams

from .book import BeamBook, LazyCodebook, book_of


class BeamResolver:
    """Turns a strategy's choice, such as a beam's number or a direction, into the words to send to this array.

    It holds one codebook and at most one calibration, and refuses a calibration that was made for another bench.
    """

    def __init__(
        self, config: Config, book: BeamBook, calibration: Calibration | None, *, may_trim: bool = True
    ) -> None:
        self.array = array = config.array
        self.book = book
        self.calibration = calibration
        self.calibration_digest = calibration.digest if calibration else None
        self.trim_db: Reals | None = None
        """How far each shifter's gain is turned down to match the others, where the chips can do that."""
        self.states = States(array.phase_bits)
        self._calibration_warnings: list[CodedWarning] = []
        self._corrector = None
        if calibration is not None:
            if not book.has_words:
                raise InputError("a calibration corrects phase words, so it would be ignored with stored beams")
            board = board_settings(config.array, config.board)
            self._calibration_warnings = check_bench(calibration, array, board, wiring_digest(array, board))
            if calibration.is_from_table:  # No command has made it, so nothing else would show its table's warnings.
                self._calibration_warnings += calibration.coded_warnings
            self.states = states_of(calibration, array, word_scale(array, board), board.bits)
            if may_trim and config.calibration.trim_gain and board.taper_db is not None:
                self.trim_db = gain_trim_db(calibration)
            self._corrector = Corrector(array, calibration, self.states, self.trim_db)

    @classmethod
    def of(cls, config: Config, progress: Callable[[float], None] | None = None) -> BeamResolver:
        path = config.calibration.file
        if not path:
            return cls(config, book_of(config, progress), None)
        return cls(config, book_of(config, progress), read_calibration(path, config.array))

    @property
    def codebook(self) -> Codebook:
        """The codebook as it was designed, before any correction."""
        return codebook_of(self.book.beam_set)

    @cached_property
    def _correction(self) -> Corrected:
        assert self._corrector is not None
        if included := self.codebook.calibration_digest:
            return Corrected(self.codebook, [_not_corrected_again(included, self.calibration_digest)])
        return corrected_codebook(self.codebook, self._corrector, unrounded_beams(self.codebook))

    @property
    def corrected(self) -> Codebook:
        """The codebook as it is sent."""
        return self._correction.codebook if self._corrector else self.codebook

    @cached_property
    def radiated(self) -> BeamBook:
        """The beams as the array radiates them, as far as the calibration knows. Strategies reason from these."""
        corrector = self._corrector
        if corrector is None:
            return self.book
        return LazyCodebook(lambda: RadiatedCodebook.of(self.corrected, corrector))

    @property
    def warnings(self) -> list[CodedWarning]:
        """Any doubts about the calibration and, once the codebook has been corrected, about that."""
        return self._calibration_warnings + (self._correction.warnings if "_correction" in vars(self) else [])

    @cached_property
    def table(self) -> list[Words]:
        """The corrected words of every beam. It is always the same list, so a board can tell that it has it."""
        return list(self.corrected.words)

    @cached_property
    def _numbered_probes(self) -> dict[int, Probe]:
        if not self.book.has_words:
            return {beam.number: Probe(None, *beam) for beam in self.book.labelled}
        return {number: _probe_of(self.corrected[number], number) for number in range(len(self.corrected))}

    def load_into(self, board: Board) -> None:
        """Make every beam selectable by its number."""
        if self.book.has_words:
            board.load(self.table)
        else:
            board.load_stored(self.book.labelled)

    def documents(self, with_codebook: bool) -> dict[str, bytes]:
        """Return the files that a run depends on, for its record."""
        documents = {}
        if self.calibration is not None:
            documents["calibration"] = msgspec.json.encode(self.calibration)
        if with_codebook and self.book.digest is not None:
            documents["codebook"] = self.book.encoded
        return documents

    def resolve(self, choice: EndChoice) -> Probe:
        """Return the words and chain weights to send for this choice."""
        if isinstance(choice, Towards):
            choice = steered_beam(self.array, *choice)
        if not isinstance(choice, Beam):
            return self._numbered_probes[choice]
        return _probe_of(self._corrector.beam(choice) if self._corrector else choice)

    def beam_for(self, choice: EndChoice) -> Beam:
        """Do as `resolve` does, for an operation that needs `Feature.WORDS` and so can be sure of them."""
        beam = self.resolve(choice).beam
        assert beam is not None
        return beam

    def outputs(self, words: Words) -> Complexes:
        """Return what each slot does to its chain's signal for these words, as far as the calibration knows."""
        if self._corrector:
            return self._corrector.outputs(words)
        return np.asarray(self.states.response[words] * self.array.is_wired)

    def offset(self, words: Words) -> Words:
        """Return the words that give, on the real array, the phases that these words give on a flawless one."""
        return self._corrector.offset(words) if self._corrector else words


def _probe_of(beam: Beam, number: int | None = None) -> Probe:
    return Probe(beam, number, beam.az_deg, beam.el_deg)


def _not_corrected_again(included: str, in_force: str | None) -> CodedWarning:
    if included == in_force:
        text = f"the codebook's words already include this calibration ({included}), so they are not corrected again"
    else:
        text = (
            f"the codebook's words already include another calibration ({included}), so this one ({in_force}) is not "
            "applied to them, and they may not suit the array; use the codebook that they were exported from"
        )
    return CodedWarning(WarningCode.ALREADY_CALIBRATED, text)


def correct_codebook(
    codebook: Codebook, calibration: Calibration, config: Config
) -> tuple[Codebook, list[CodedWarning]]:
    """Return the words that this bench would send if it left its gains alone, marked as calibrated, and any doubts."""
    adapted = LazyCodebook.holding(adapt_to_array(codebook, config.array))
    resolver = BeamResolver(config, adapted, calibration, may_trim=False)
    sent = resolver.corrected
    design = sent.design | {"calibration": sent.calibration_digest or calibration.digest}
    return replace(sent, design=design), resolver.warnings
