"""Words for a figure, from the names of keys and columns and from a plan's values."""

from phasectl.files.yaml_tree import Node

from .plan import Value, written

_UNITS = {"db": "dB", "deg": "deg", "s": "s", "hz": "Hz", "mm": "mm", "m": "m"}
_WORDS = {"snr": "SNR", "az": "azimuth", "el": "elevation", "rf": "RF", "max": "most"}
_TITLES = {
    "loss_db": "Loss to best beam",
    "loss_to_ideal_db": "Loss to ideal",
    "elapsed_s": "Time",
    "position.az_deg": "Receiver's azimuth",
    "position.el_deg": "Receiver's elevation",
    "sounding.max_probes": "Probe budget",
    "sounding.average": "Readings averaged",
}
_SILENT_SECTIONS = ("simulation", "sounding", "array")
_NAMING_KEYS = ("strategy", "method", "type", "channel", "file")


def unit_of(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "") if "_" in key else ""


def title_of(key: str) -> str:
    """Return "SNR" for `simulation.snr_db`."""
    if key in _TITLES:
        return _TITLES[key]
    *sections, name = key.split(".")
    words = [each for each in sections if each not in (*_SILENT_SECTIONS, "options")]
    words += name.split("_")[: -1 if unit_of(name) else None]
    title = " ".join(_WORDS.get(word, word) for word in words)
    return title[:1].upper() + title[1:]


def axis_label(key: str, unit: str | None = None) -> str:
    unit = unit_of(key) if unit is None else unit
    return f"{title_of(key)} ({unit})" if unit else title_of(key)


def value_label(value: Value) -> str:
    """Return a short form of the value, such as "mine.py:pick, step 4" for a whole `sounding` section."""
    if isinstance(value.cell, int | float) and not isinstance(value.cell, bool):
        return f"{value.text} {unit_of(value.key)}".strip().replace("-", "\N{MINUS SIGN}").replace(" deg", "°")
    return _label(value.node) or "as in the config"


def _label(node: Node) -> str:
    if not isinstance(node.value, dict):
        return written(node)
    parts = (
        _label(item) if key in _NAMING_KEYS or isinstance(item.value, dict) else f"{key} {written(item)}"
        for key, item in node.value.items()
    )
    return ", ".join(filter(None, parts))
