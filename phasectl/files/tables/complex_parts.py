"""A gain and a phase that a table gives as real and imaginary parts, as analyzers and solvers write them."""

import numpy as np

from .header import Column
from .table import Table

_OF_WHAT = "(s21|a|h|e|field|gain|response|coefficient)"
_LINEAR = r"(_(lin|linear|u|v|v_m))?"
_REAL = Column("re", (rf"({_OF_WHAT}_)?(re|real)(_part)?(_{_OF_WHAT})?{_LINEAR}", "i"))
_IMAGINARY = Column("im", (rf"({_OF_WHAT}_)?(im|imag|imaginary)(_part)?(_{_OF_WHAT})?{_LINEAR}", "q"))


def or_parts(gain: Column, phase: Column) -> tuple[Column, Column]:
    """Return the columns to require of a table that may have the two parts in place of this gain and phase."""
    return Column(gain.name, gain.spellings + _REAL.spellings), Column(
        phase.name, phase.spellings + _IMAGINARY.spellings
    )


def add_polar_columns(table: Table, gain: Column, phase: Column, phase_name: str = "phase_deg") -> None:
    """If the table lacks this gain or this phase, but has both parts, add their magnitude or their angle."""
    has_gain, has_phase = (bool(wanted.matches(table.columns)) for wanted in (gain, phase))
    if (has_gain and has_phase) or not (_REAL.matches(table.columns) and _IMAGINARY.matches(table.columns)):
        return
    parts = table.need(_REAL), table.need(_IMAGINARY)
    real, imaginary = map(table.numbers_with_gaps, parts)
    header = " and ".join(map(table.header, parts))
    if not has_gain:
        with np.errstate(over="ignore"):
            table.add_column("magnitude_linear", header, np.hypot(real, imaginary))
    if not has_phase:
        table.add_column(phase_name, header, np.degrees(np.arctan2(imaginary, real)))
