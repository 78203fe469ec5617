"""The spacing of the elements as a length: `array.spacing_mm`, or `array.spacing` with units.

The array itself, and so every codebook and calibration, holds the spacing in wavelengths only.
"""

from typing import Annotated

from msgspec import Meta

from phasectl.errors import CodedWarning, InputError
from phasectl.files.yaml_tree import Node
from phasectl.model.array import MAX_SPACING, MIN_SPACING, Grid
from phasectl.settings.convert import Converter
from phasectl.warning_codes import WarningCode

_KEYS = ("spacing", "spacing_mm")
_Millimetres = Annotated[float, Meta(gt=0, le=1e6)]


def split_off_millimetres(root: Node) -> tuple[Node, Node | None]:
    """Return the config without any spacing that is given as a length, and that spacing."""
    keys = _array_keys(root)
    spacing_mm = keys.pop("spacing_mm", None)
    if spacing_mm is None:
        if "spacing" not in keys or not _has_length_units(keys["spacing"]):
            return root, None
        spacing_mm = keys.pop("spacing")
    elif spacing_mm.value is None:
        return split_off_millimetres(_with_array_keys(root, keys))
    elif "spacing" in keys:
        raise InputError(f"{spacing_mm.where}: array.spacing_mm and array.spacing say the same thing; remove one")
    return _with_array_keys(root, keys), spacing_mm


def spacing_warnings(root: Node) -> list[CodedWarning]:
    """A length says nothing without the wavelength, so the default frequency must not be taken in silence."""
    if split_off_millimetres(root)[1] is None or "frequency_hz" in _array_keys(root):
        return []
    text = (
        f"the spacing is a length, but array.frequency_hz is not set, so {Grid().frequency_hz / 1e9:g} GHz is assumed"
    )
    return [CodedWarning(WarningCode.DEFAULT_FREQUENCY, text)]


def spacing_of(array: Grid, node: Node, converter: Converter) -> tuple[float, float]:
    """Return the spacing in wavelengths, from one length for both axes, or from the horizontal and the vertical."""
    given = converter.convert(node, _Millimetres | tuple[_Millimetres, _Millimetres], "array.spacing_mm")
    horizontal_mm, vertical_mm = given if isinstance(given, tuple) else (given, given)
    spacing = (horizontal_mm / array.wavelength_mm, vertical_mm / array.wavelength_mm)
    for length_mm, wavelengths in zip((horizontal_mm, vertical_mm), spacing, strict=True):
        if not MIN_SPACING <= wavelengths <= MAX_SPACING:
            raise InputError(
                f"{node.where}: array.spacing_mm: {length_mm:g} mm is {wavelengths:.3g} wavelengths at "
                f"{array.frequency_hz / 1e9:g} GHz, outside {MIN_SPACING} to {MAX_SPACING}; check both units"
            )
    return spacing


def without_replaced_spacing(before: Node, after: Node) -> Node:
    """An override of either key replaces the other, just as it would replace an earlier value of its own."""
    old, new = _array_keys(before), _array_keys(after)
    untouched = [key for key in _KEYS if key in old and new.get(key) is old[key]]
    if len(untouched) != 1 or not all(key in new and new[key].value is not None for key in _KEYS):
        return after
    del new[untouched[0]]
    return _with_array_keys(after, new)


def _has_length_units(spacing: Node) -> bool:
    values = spacing.value if isinstance(spacing.value, list) else [spacing]
    return bool(values) and all(isinstance(each.value, str) and each.value.endswith("m") for each in values)


def _array_keys(root: Node) -> dict[str, Node]:
    section = root.value.get("array") if isinstance(root.value, dict) else None
    return dict(section.value) if section is not None and isinstance(section.value, dict) else {}


def _with_array_keys(root: Node, keys: dict[str, Node]) -> Node:
    assert isinstance(root.value, dict)
    return Node(root.value | {"array": Node(keys, root.value["array"].where)}, root.where)
