"""Recognize an export whose words include a calibration, when it comes back to be imported."""

import re

import numpy as np

from phasectl.errors import InputError
from phasectl.files.tables.table import Table
from phasectl.model.codebook import CALIBRATION_DIGEST
from phasectl.model.maths import Reals

from .export import CALIBRATION_MARK

_NUMBER = r"\s*([-+]?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?)f?\s*"


def calibration_of_table(table: Table) -> str | None:
    """Return the digest of the calibration that a table's words include. A lab's own column of that name is no mark."""
    if "calibration" not in table.columns:
        return None
    cells = [cell.lower() for cell in table.texts("calibration")]
    mark = next((cell for cell in cells if cell.startswith(CALIBRATION_MARK)), None)
    if mark is None:
        return None
    digest = mark.removeprefix(CALIBRATION_MARK)
    if not re.fullmatch(CALIBRATION_DIGEST, digest):
        raise table.error(cells.index(mark), f"calibration is {mark[:40]}, which names none; export the codebook again")
    for row, cell in enumerate(cells):
        if cell != mark:
            raise table.error(row, f"other rows include calibration {digest}, but this one does not; import them apart")
    return digest


def calibration_of_header(text: str) -> str | None:
    """Return the digest of the calibration that a C header's words include."""
    found = re.search(rf'#define\s+PHASECTL_CALIBRATION\s+"({CALIBRATION_DIGEST})"', text)
    return found[1] if found else None


def directions_of_header(path: str, text: str, beams: int) -> Reals:
    """Return a C header's labels as [axis, beam]. Calibrated words do not show where they point."""
    listed = text.partition("phasectl_direction_deg")[2].partition(";")[0]
    directions_deg = np.array(re.findall(rf"\{{{_NUMBER},{_NUMBER}\}}", listed), np.float64)
    if len(directions_deg) != beams or np.abs(directions_deg).max() > 90:
        raise InputError(
            f"{path}: its words include a calibration, so only phasectl_direction_deg can say where they point, and "
            f"that must list the directions of all {beams} beams"
        )
    return directions_deg.T
