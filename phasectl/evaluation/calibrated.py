"""What a measured array radiates when it is sent a codebook, with and without the calibration's correction."""

from typing import NamedTuple

import numpy as np

from phasectl.bench.config import Config
from phasectl.bench.ends.book import LazyCodebook
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.calibration.correct import Corrector
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.model.maths import Complexes
from phasectl.warning_codes import WarningCode


class MeasuredBeams(NamedTuple):
    """The weights that the array radiates, as [beam, element] with unit norm, and any doubts about them."""

    corrected: Complexes
    uncorrected: Complexes
    warnings: list[CodedWarning]


def measured_beams(codebook: Codebook, calibration: Calibration, config: Config) -> MeasuredBeams:
    """Predict both from the calibration, which must be for the config's bench.

    The corrected beams are those that a sweep would latch, with any trim of the gains. The uncorrected have no trim.
    """
    nominal = adapt_to_array(codebook, config.array)
    resolver = BeamResolver(config, LazyCodebook.holding(nominal), calibration)
    trimmed = Corrector(config.array, calibration, resolver.states, resolver.trim_db)
    untrimmed = Corrector(config.array, calibration, resolver.states, None)
    sent = resolver.corrected
    warnings = resolver.warnings
    if not np.isin(nominal.words, resolver.states.words).all():
        text = "the uncorrected beams use words that the state table lacks; those shifters are drawn as switched off"
        warnings.append(CodedWarning(WarningCode.MISSING_STATES, text))
    return MeasuredBeams(
        trimmed.radiated(sent.words, sent.baseband), untrimmed.radiated(nominal.words, nominal.baseband), warnings
    )
