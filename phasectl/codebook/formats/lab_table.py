"""Read a lab's own table of words or phases as a codebook."""

import re
from dataclasses import dataclass, replace

import numpy as np

from phasectl.codebook.settings import MAX_BEAMS
from phasectl.errors import CodedWarning, InputError
from phasectl.files.tables.headed import MissingHeaderError, read_table
from phasectl.files.tables.header import ANGLE_UNIT, BASE, LEVEL_UNIT, NUMBERING, Column, unit_of
from phasectl.files.tables.matrix import parse_matrix
from phasectl.files.tables.matrix_layout import MatrixOptions
from phasectl.files.tables.path_list import AZIMUTH, ELEVATION, read_elevation_deg
from phasectl.files.tables.quantities import read_degrees, source_of
from phasectl.files.tables.source import read_table_text
from phasectl.files.tables.table import Table, first_true
from phasectl.files.tables.words import CHAIN, COLUMN, ELEMENT, ELEMENT_OR_COLUMN, ROW, read_words
from phasectl.files.text import PathLike
from phasectl.model.array import Array
from phasectl.model.beam import quantize, weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl.model.patterns import peak_directions
from phasectl.readers.shifter_rows import read_shifters
from phasectl.warning_codes import WarningCode

from .calibrated_export import calibration_of_header, calibration_of_table, directions_of_header
from .file import checked_baseband
from .plausibility import label_warnings, order_warnings
from .table_units import check_phase_unit, check_word_range

_BEAM = Column("beam", (rf"beam{NUMBERING}",))
_WORD = Column("word", (rf"(phase_)?(word|code|state){BASE}",))
_PHASE = Column("phase_deg", (rf"phase(_shift)?{ANGLE_UNIT}", rf"(phase_)?(lag|lead){ANGLE_UNIT}"))
_WORD_OR_PHASE = Column("word|phase_deg", _WORD.spellings + _PHASE.spellings)
_GAIN = Column(
    "gain_db", (rf"(gain|amp|amplitude|mag|magnitude|weight|taper|att|atten|attenuation)(_code|_word)?{LEVEL_UNIT}",)
)
_MAX_ROWS = 1 << 24
_WORD_HINT = "check array.phase_bits; if these are degrees, say so with --matrix deg or the header phase_deg"


@dataclass
class _Beams:
    """What a table holds, with its phases in the table's own sense."""

    table: Table
    words: Integers
    baseband: Complexes
    columns: dict[str, str]
    """Where in the file each quantity was found."""
    phase_sense: str | None = None
    rows_of_beams: Integers | None = None
    """The table's rows as [beam][shifter], unless each row is a whole beam."""
    calibration: str | None = None
    """The digest of a calibration that the words include."""
    directions_deg: Reals | None = None
    """The labels as [axis, beam], if they stand outside the table."""


def import_table(
    path: PathLike,
    array: Array,
    phase_sense: str | None = None,
    matrix: str | None = None,
    *,
    has_header: bool | None = None,
    transpose: bool = False,
) -> Codebook:
    """Read one row for each shifter of each beam; or, with a `matrix` unit of words, deg or rad, one row a beam.

    The codebook's `design` names the columns that were used, and holds any warnings with their codes.
    """
    if matrix:
        beams = _from_matrix(str(path), array, matrix, has_header, transpose)
    elif transpose or has_header is not None:
        raise InputError("--header, --no-header and --transpose describe a matrix; add --matrix words, deg or rad")
    else:
        beams = _from_rows(path, array)
    if phase_sense and beams.phase_sense not in (None, phase_sense):
        raise InputError(
            f"{path}: the file says that its phases are {beams.phase_sense}s, but --phase-sense is {phase_sense}; "
            "leave the flag out, or correct the file"
        )
    words, baseband = beams.words, beams.baseband
    phase_sense = phase_sense or beams.phase_sense or "lag"
    if phase_sense == "lead":
        words, baseband = -words % (1 << array.phase_bits), baseband.conj()
    try:
        baseband = checked_baseband(array, words, baseband)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    design: dict[str, object] = {"method": "imported", "columns": beams.columns, "phase_sense": phase_sense}
    if beams.calibration:  # Such words make no beams on a flawless array, so nothing can be checked against them.
        design["calibration"] = beams.calibration
        codebook, doubts = Codebook(array, words, baseband, *_stated_directions(beams)), list[CodedWarning]()
    else:
        codebook, doubts = _with_directions(beams, array, words, baseband)
        doubts = doubts or order_warnings(codebook, str(path), is_matrix=bool(matrix))
    if warnings := beams.table.warnings + doubts:
        design["warnings"] = [warning.text for warning in warnings]
        design["warning_codes"] = [warning.code for warning in warnings]
    return replace(codebook, design=design)


def _from_matrix(path: str, array: Array, unit: str, has_header: bool | None, transpose: bool) -> _Beams:
    if array.rf_chains > 1:
        raise InputError(f"{path}: a matrix has no chain weights, so it suits one chain; set array.rf_chains to 1")
    text = read_table_text(path, "the table needs a row for each beam, with a cell for each element")
    exported_sense = _sense_of_own_export(path, text, array)
    options = MatrixOptions(
        columns=array.columns if array.is_uniform else array.elements,
        rows=array.rows if array.is_uniform else 1,
        bits=array.phase_bits,
        unit=unit,
        max_beams=MAX_BEAMS,
        has_header=has_header,
        transpose=transpose,
        takes_first_array=exported_sense is not None,
    )
    matrix = parse_matrix(path, text, options)
    table, description = matrix.table, matrix.description
    if unit == "words":
        words, base = read_words(table, matrix.elements, array.phase_bits, _WORD_HINT)
        words = words.T
        check_word_range(table, words, array.phase_bits)
        if base:
            description += f"; the words are {base}"
    else:
        phases = np.array([table.numbers(column, -1e6, 1e6, unit=unit) for column in matrix.elements]).T
        check_phase_unit(table, phases, unit, array)
        words = _quantized(phases, unit, array.phase_bits)
    baseband = np.ones((len(table), 1), np.complex128)
    beams = _Beams(table, np.ascontiguousarray(words[:, None, :]), baseband, {"beams": description}, exported_sense)
    beams.calibration = calibration_of_header(text)
    if beams.calibration:
        beams.directions_deg = directions_of_header(path, text, len(table))
    return beams


def _sense_of_own_export(path: str, text: str, array: Array) -> str | None:
    """Return the phase sense of a C header that `codebook export` wrote, or None for any other text.

    A header that was written for another array is refused.
    """
    top = text[:2000]
    sense = re.match(r"/\* phasectl codebook: .* Every phase is a (lag|lead)\.", top)
    if not sense:
        return None
    for name, wanted in (
        ("CHAINS", 1),
        ("COLUMNS", array.columns),
        ("ROWS", array.rows),
        ("ELEMENTS", array.elements),
        ("PHASE_BITS", array.phase_bits),
    ):
        defined = re.search(rf"#define PHASECTL_{name} ([0-9]{{1,9}})", top)
        if defined and int(defined[1]) != wanted:
            raise InputError(
                f"{path}: PHASECTL_{name} is {defined[1]}, but the config's array is {array}; correct the config, or "
                "import an export in CSV"
            )
    return sense[1]


def _from_rows(path: PathLike, array: Array) -> _Beams:
    try:
        table = read_table(path, [_BEAM, ELEMENT_OR_COLUMN, _WORD_OR_PHASE], _MAX_ROWS)
    except MissingHeaderError as error:
        raise InputError(f"{error}; for one row a beam, add --matrix words, deg or rad") from None
    has_weights = "baseband_re" in table.columns or "baseband_im" in table.columns
    if array.rf_chains > 1 and not (has_weights and (array.has_subarrays or table.find(CHAIN))):
        raise InputError(
            f"{table.path}: the array has {array.rf_chains} chains, so the table needs the columns chain, "
            "baseband_re and baseband_im; or set array.rf_chains to 1"
        )
    rows = _rows_of_shifters(table, array)
    indices = [_BEAM, ELEMENT, COLUMN, ROW] if array.rf_chains == 1 else [_BEAM, CHAIN, ELEMENT, COLUMN, ROW]
    columns = {index.name: source_of(table, found[0]) for index in indices if (found := index.matches(table.columns))}
    baseband = np.ones(rows.shape[:2], np.complex128)
    if has_weights:
        for name, part in (("baseband_re", baseband.real), ("baseband_im", baseband.imag)):
            part[:] = _shared(table, name, table.numbers(name, -1e9, 1e9), rows, "chain")
            columns[name] = source_of(table, name)
    words, sense = _words_of_rows(table, array, rows, columns)
    table.set_aside(_WORD.matches(table.columns) + _PHASE.matches(table.columns))
    if gains := _GAIN.matches(table.columns):
        table.assume("the beams get no taper (a codebook holds only phases)", gains)
    words *= array.is_wired
    return _Beams(table, words, baseband, columns, sense, rows.reshape(len(rows), -1), calibration_of_table(table))


def _rows_of_shifters(table: Table, array: Array) -> Integers:
    """Return the table's row for each [beam][chain][element]."""
    beam = table.integers(table.need(_BEAM), 0, MAX_BEAMS - 1)
    place = read_shifters(table, array)
    shape = (int(beam.max()) + 1, array.rf_chains, array.elements)
    if not array.has_subarrays:
        place += beam * array.shifters
        return table.each_once(place, shape, ("beam", "chain", "element")).reshape(shape)
    element = array.feeds[array.is_wired][place]
    by_element = table.each_once(beam * array.elements + element, shape[::2], ("beam", "element")).reshape(shape[::2])
    # An unwired slot borrows the row of its chain's first element.
    return by_element[:, np.where(array.is_wired, array.feeds, array.feeds[:, :1])]


def _shared(table: Table, column: str, values: Reals, rows: Integers, owner: str) -> Reals:
    """Return one value for each group of rows along the last axis of `rows`. The rows of a group must agree."""
    grouped = values[rows]
    if (at := first_true((grouped != grouped[..., :1]).ravel())) is not None:
        raise table.error(rows.flat[at], f"{column} differs from that in other rows of the same {owner}")
    return grouped[..., 0].copy()


def _words_of_rows(table: Table, array: Array, rows: Integers, columns: dict[str, str]) -> tuple[Integers, str | None]:
    """Return the words as [beam][chain][element], and their phase sense if the table states it.

    The columns that were used are added to `columns`.
    """
    bits = array.phase_bits
    sense = _sense_column(table)
    # If a column is named exactly word or phase_deg, columns with merely similar names are ignored.
    if _WORD_OR_PHASE.exact_matches(table.columns):
        word = table.find(Column("word"))
        phase = table.find(Column("phase_deg"))
    else:
        phase = table.find(_PHASE)
        word = None if phase else table.need(_WORD)
    if word:
        hint = "check array.phase_bits, or keep one of word and phase_deg" if phase else _WORD_HINT
        (stated,), base = read_words(table, [word], bits, hint)
        columns["word"] = source_of(table, word, base)
    if not phase:
        check_word_range(table, stated[rows].reshape(len(rows), -1), bits)
        return stated[rows], sense
    unit = unit_of(phase) or "deg"
    phases = table.numbers(phase, -1e6, 1e6, unit=unit)
    columns["phase_deg"] = source_of(table, phase)
    words = _quantized(phases, unit, bits)
    if not word:
        check_phase_unit(table, phases[rows].reshape(-1, rows.shape[2]), unit, array)
    elif (row := first_true(stated != words)) is not None:
        raise table.error(
            row, f"word and phase_deg disagree at {bits} bits; check array.phase_bits, or keep one column"
        )
    for named in {"lag", "lead"} & set(phase.split("_")):
        if sense not in (None, named):
            raise InputError(f"{table.path}: {phase} and the column phase_sense contradict each other; correct one")
        sense = named
    return words[rows], sense


def _sense_column(table: Table) -> str | None:
    if "phase_sense" not in table.columns:
        return None
    first = table.cell(0, "phase_sense").lower()
    for row, cell in enumerate(table.texts("phase_sense")):
        if cell.lower() != first or first not in ("lag", "lead"):
            raise table.error(row, f"phase_sense is {cell[:40]}; it must be lag or lead throughout")
    return first


def _quantized(phases: Reals, unit: str, bits: int) -> Integers:
    return quantize(np.radians(phases) if unit == "deg" else phases, bits)


def _with_directions(
    beams: _Beams, array: Array, words: Integers, baseband: Complexes
) -> tuple[Codebook, list[CodedWarning]]:
    """Return the codebook, and a warning if the table's labels contradict its phases.

    The columns az_deg and el_deg together give the directions. With any other labels, each beam's direction is that
    of its peak, and the labels serve as a check.
    """
    table = beams.table
    if beams.rows_of_beams is not None and {"az_deg", "el_deg"} <= set(table.columns):
        codebook = Codebook(array, words, baseband, _labels(beams, AZIMUTH), _labels(beams, ELEVATION))
        return codebook, label_warnings(codebook, table.path)
    codebook = Codebook(array, words, baseband, *peak_directions(array, weights(array, words, baseband)))
    has_az, has_el = (bool(column.matches(table.columns)) for column in (AZIMUTH, ELEVATION))
    for wanted, is_there in ((AZIMUTH, has_az), (ELEVATION, has_el)):
        if is_there:
            table.set_aside(wanted.matches(table.columns))
        else:
            table.optional(wanted, "that of each beam's peak is taken")
    if not (has_az or has_el):
        return codebook, []
    try:
        az_deg = _labels(beams, AZIMUTH) if has_az else codebook.az_deg
        el_deg = _labels(beams, ELEVATION) if has_el else codebook.el_deg
    except InputError as error:
        return codebook, [
            CodedWarning(WarningCode.UNUSED_COLUMN, f"the labels could not be checked against the phases: {error}")
        ]
    return codebook, label_warnings(replace(codebook, az_deg=az_deg, el_deg=el_deg), table.path)


def _stated_directions(beams: _Beams) -> tuple[Reals, Reals]:
    if beams.directions_deg is None:
        return _labels(beams, AZIMUTH), _labels(beams, ELEVATION)
    return beams.directions_deg[0], beams.directions_deg[1]


def _labels(beams: _Beams, wanted: Column) -> Reals:
    """Return each beam's azimuth or elevation, in degrees."""
    table = beams.table
    column = table.need(wanted)
    if wanted is ELEVATION:
        angles_deg = read_elevation_deg(table, column)
    else:
        angles_deg = read_degrees(table, column, -360, 360)
        angles_deg[angles_deg >= 270] -= 360
        table.check_range(column, angles_deg, -90, 90, "azimuth is measured from broadside")
    beams.columns[wanted.name] = source_of(table, column)
    if beams.rows_of_beams is None:
        return angles_deg
    return _shared(table, column, angles_deg, beams.rows_of_beams, "beam")
