"""The file in which an experiment keeps each sweep as soon as it is measured. The table and the figure come from it."""

from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from phasectl.bench.scan.journal import append_line
from phasectl.errors import CodedWarning, InputError
from phasectl.files.document import parse_document
from phasectl.files.text import MIB, read_text, write_atomically

from .cells import numeric_columns
from .plan import Plan

FORMAT, VERSION = "phasectl-experiment", 1
MOST_BYTES = 256 * MIB

_REMEDY = "name another output, or discard those sweeps with --restart"
_Count = Annotated[int, Meta(ge=0)]


class Header(msgspec.Struct, kw_only=True):
    """The first line, which says what is being measured. Each further line is a `Row`."""

    format: str = FORMAT
    version: int = VERSION
    facts: dict[str, str]
    beams: str | None = None
    """A digest of the codebooks and calibrations that the bench has reported."""
    tables: list[str] = []
    """Digests of the last tables that were written from it. Any other table is the user's."""


class Row(msgspec.Struct, kw_only=True):
    """One sweep. `warnings` has only those whose codes no earlier line has."""

    point: _Count
    repeat: _Count
    order: _Count
    cells: dict[str, bool | int | float | str | None]
    warnings: list[CodedWarning] = []


class Journal:
    """It reads the file if there is one, and writes nothing before the first sweep is added."""

    def __init__(self, path: Path, plan: Plan, facts: dict[str, str], restart: bool) -> None:
        self.path, self.header = path, Header(facts=facts)
        self._rows: dict[tuple[int, int], Row] = {}
        self.warnings: dict[str, CodedWarning] = {}
        """The first warning of each code."""
        self._is_saved = False
        if path.exists() and not restart:
            self._read(plan)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def rows(self) -> list[Row]:
        return sorted(self._rows.values(), key=lambda row: row.order)

    def has(self, point: int, repeat: int) -> bool:
        return (point, repeat) in self._rows

    def expect_beams(self, digest: str) -> None:
        if self._rows and self.header.beams != digest:
            raise self._changed(["the bench's codebook or calibration"])
        self.header.beams = digest

    def add(self, row: Row) -> None:
        row.warnings = [each for each in row.warnings if each.code not in self.warnings]
        self._take(row)
        if self._is_saved:
            append_line(self.path, row)
        else:
            self._save()  # Writing it anew drops a last line that was cut short.

    def note_table(self, digest: str, replaced: str | None) -> None:
        """Both are kept, since the process may die before the new table has taken the old one's place."""
        self.header.tables = [digest, *filter(None, [replaced])]
        self._save()

    def _take(self, row: Row) -> None:
        self._rows.setdefault((row.point, row.repeat), row)
        for warning in row.warnings:
            self.warnings.setdefault(warning.code, warning)

    def _save(self) -> None:
        write_atomically(self.path, (msgspec.json.encode(line) + b"\n" for line in (self.header, *self._rows.values())))
        self._is_saved = True

    def _read(self, plan: Plan) -> None:
        try:
            first, *lines = read_text(self.path, MOST_BYTES).split("\n")
            header = parse_document(first, str(self.path), Header, FORMAT, VERSION)
        except InputError as error:
            raise InputError(f"{error}; or else {_REMEDY}") from None
        now = self.header.facts
        if changed := [name for name in header.facts | now if header.facts.get(name) != now.get(name)]:
            raise self._changed(changed)
        self.header, numeric = header, numeric_columns()
        for number, line in enumerate(lines, 2):
            try:
                row = msgspec.json.decode(line, type=Row)
            except (msgspec.DecodeError, RecursionError) as error:
                if not line.strip() or number == len(lines) + 1:  # A kill may have cut the last line short.
                    continue
                raise InputError(f"{self.path}:{number}: cannot go on from it ({error}); {_REMEDY}") from None
            has_text_for_number = any(isinstance(row.cells.get(name), str) for name in numeric)
            if row.point >= len(plan.grid) or row.repeat >= plan.repeat or has_text_for_number:
                raise InputError(f"{self.path}:{number}: this plan cannot have given that sweep; {_REMEDY}")
            self._take(row)

    def _changed(self, names: list[str]) -> InputError:
        return InputError(
            f"{self.path} holds sweeps of another experiment, which differed in {' and '.join(names[:5])}; "
            f"undo that change, {_REMEDY}"
        )
