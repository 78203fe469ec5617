"""The plain fields of a result, as the cells of one row. They are found from its class, so a new one needs no work."""

import functools
from collections.abc import Iterator

from msgspec import UNSET, inspect

from phasectl.bench.results import Result

type Cell = bool | int | float | str | None
type _Path = tuple[str, ...]

_NUMBERS = (inspect.IntType, inspect.FloatType)
_PLAIN = (*_NUMBERS, inspect.BoolType, inspect.StrType, inspect.LiteralType)


def cells_of(result: Result) -> dict[str, Cell]:
    """A part that the result does not have, such as `rx`, gives no cells."""
    cells: dict[str, Cell] = {}
    for name, (path, _) in _columns().items():
        holder = functools.reduce(lambda part, field: part and getattr(part, field), path[:-1], result)
        if holder and (value := getattr(holder, path[-1])) is not UNSET:
            cells[name] = value
    return cells | {"warning_codes": " ".join(dict.fromkeys(result.warning_codes or ()))}


def numeric_columns() -> list[str]:
    return [name for name, (_, is_number) in _columns().items() if is_number]


@functools.cache
def _columns() -> dict[str, tuple[_Path, bool]]:
    """Return each column's path in a result, and whether it holds numbers. The result's own fields come first."""
    fields = sorted(
        _plain_fields(inspect.type_info(Result), ()), key=lambda each: (len(each[0]) > 1, each[0][0] != "truth")
    )
    names = {"_".join(path) for path, _ in fields}
    columns = {}
    for path, is_number in fields:
        name = "_".join(path[1:] if path[0] == "truth" else path)
        columns[f"true_{name}" if path[0] == "truth" and name in names else name] = path, is_number
    return columns


def _plain_fields(kind: inspect.Type, path: _Path) -> Iterator[tuple[_Path, bool]]:
    if isinstance(kind, inspect.Metadata):
        yield from _plain_fields(kind.type, path)
    elif isinstance(kind, inspect.UnionType):
        kinds = [each for each in kind.types if not isinstance(each, inspect.NoneType)]
        if len(kinds) == 1 or all(isinstance(each, _PLAIN) for each in kinds):
            yield from _plain_fields(kinds[0], path)
    elif isinstance(kind, inspect.StructType):
        for field in kind.fields:
            yield from _plain_fields(field.type, (*path, field.name))
    elif isinstance(kind, _PLAIN):
        yield path, isinstance(kind, _NUMBERS)
