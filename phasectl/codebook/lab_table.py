"""A lab's own table of words or phases, as a codebook."""

import numpy as np

from ..beam import quantize, weights
from ..errors import InputError
from ..files.table import Table, read_matrix, read_table
from ..files.text import PathLike
from ..geometry import Array, Complexes, Integers, Reals
from .file import checked_baseband
from .model import Codebook
from .patterns import peak_directions
from .settings import MAX_BEAMS


def import_table(path: PathLike, array: Array, phase_sense: str | None = None, matrix: str | None = None) -> Codebook:
    """One row for each phase shifter of each beam; or with `matrix`, a row a beam in words, deg or rad."""
    directions = None
    if matrix:
        words, baseband = _from_matrix(path, array, matrix)
    else:
        try:
            table = read_table(path, ["beam", "element|column", "word|phase_deg"])
        except InputError as error:
            hint = "; for one row a beam, add --matrix words, deg or rad" if "no header" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
        words, baseband, directions = _from_rows(table, array)
        phase_sense = _sense(table, phase_sense)
    if phase_sense == "lead":
        words, baseband = -words % (1 << array.phase_bits), baseband.conj()
    try:
        baseband = checked_baseband(array, words, baseband)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    directions = directions or peak_directions(array, weights(words, baseband, array.phase_bits))
    return Codebook(array, words, baseband, *directions, design={"method": "imported"})


def _from_matrix(path: PathLike, array: Array, unit: str) -> tuple[Integers, Complexes]:
    if array.rf_chains > 1:
        raise InputError(f"{path}: a matrix has no chain weights, so it suits one chain; set array.rf_chains to 1")
    table = read_matrix(path, array.elements)
    if len(table.rows) > MAX_BEAMS:
        raise table.error(MAX_BEAMS, f"past the limit of {MAX_BEAMS} beams")
    if unit == "words":
        words = np.array([table.integers(column, 0, (1 << array.phase_bits) - 1) for column in table.columns])
    else:
        phases = np.array([table.numbers(column, -1e6, 1e6) for column in table.columns])
        words = _quantized(table, phases, unit, array.phase_bits)
    return np.ascontiguousarray(words.T[:, None, :]), np.ones((len(table.rows), 1), np.complex128)


def _from_rows(table: Table, array: Array) -> tuple[Integers, Complexes, tuple[Reals, Reals] | None]:
    beam = table.integers("beam", 0, MAX_BEAMS - 1)
    has_weights = "baseband_re" in table.columns or "baseband_im" in table.columns
    if array.rf_chains > 1 and not (has_weights and "chain" in table.columns):
        raise InputError(
            f"{table.path}: the array has {array.rf_chains} chains, so the table needs the columns chain, "
            "baseband_re and baseband_im; or set array.rf_chains to 1"
        )
    chain = table.integers("chain", 0, array.rf_chains - 1) if "chain" in table.columns else 0 * beam
    shape = (int(beam.max()) + 1, array.rf_chains, array.elements)
    place = np.ravel_multi_index((beam, chain, table.elements(array.columns, array.rows)), shape)
    order = table.each_once(place, shape, ("beam", "chain", "element"))

    def shared(column: str, axes: int, limit: float) -> Reals:
        """A column that must agree over all the rows of a beam, or of a beam's chain."""
        rows = order.reshape(*shape[:axes], -1)
        values = table.numbers(column, -limit, limit)[rows]
        for row in rows[values != values[..., :1]][:1]:
            raise table.error(
                row, f"{column} differs from that in other rows of the same {('beam', 'chain')[axes - 1]}"
            )
        return values[..., 0]

    baseband = np.ones(shape[:2], np.complex128)
    if has_weights:
        baseband.real, baseband.imag = shared("baseband_re", 2, 1e9), shared("baseband_im", 2, 1e9)
    directed = "az_deg" in table.columns and "el_deg" in table.columns
    directions = (shared("az_deg", 1, 90), shared("el_deg", 1, 90)) if directed else None
    return _words(table, array.phase_bits)[order].reshape(shape), baseband, directions


def _words(table: Table, bits: int) -> Integers:
    if "phase_deg" not in table.columns:
        return table.integers("word", 0, (1 << bits) - 1)
    words = _quantized(table, table.numbers("phase_deg", -1e6, 1e6), "deg", bits)
    if "word" in table.columns:
        for row in np.flatnonzero(table.integers("word", 0, 65535) != words)[:1].tolist():
            raise table.error(
                row, f"word and phase_deg disagree at {bits} bits; check array.phase_bits, or keep one column"
            )
    return words


def _quantized(table: Table, phases: Reals, unit: str, bits: int) -> Integers:
    """The wrong unit gives beams that look sound and point elsewhere."""
    largest = np.abs(phases).max()
    if unit == "deg" and 0 < largest < 6.3 and "word" not in table.columns:
        raise InputError(f"{table.path}: no phase is over {largest:g} degrees; are they radians?")
    if unit == "rad" and largest > 6.3 and not np.any(phases % 1):
        raise InputError(
            f"{table.path}: whole numbers up to {largest:g} are hardly radians; are they words or degrees?"
        )
    return quantize(np.radians(phases) if unit == "deg" else phases, bits)


def _sense(table: Table, stated: str | None) -> str | None:
    if "phase_sense" not in table.columns:
        return stated
    senses = [text.lower() for text in table.texts("phase_sense")]
    for row, sense in enumerate(senses):
        if sense not in ("lag", "lead") or sense != (stated or senses[0]):
            raise table.error(
                row, f"phase_sense is {sense}; it must be lag or lead throughout, and match --phase-sense"
            )
    return senses[0]
