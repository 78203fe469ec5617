"""A codebook in the forms that other tools read."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from phasectl.errors import InputError
from phasectl.files.text import PathLike, write_atomically
from phasectl.model.array import Grid
from phasectl.model.codebook import Codebook, negated
lazy from phasectl.files.matlab import encode_mat

CALIBRATION_MARK = "included:"
"""It comes before the digest in a CSV, where a spreadsheet could take a bare digest for a number."""


def export_codebook(codebook: Codebook, path: PathLike, phase_sense: str = "lag") -> None:
    """Write the form that the file's ending names. With the phase sense `lead`, every phase is negated.

    Words that include a calibration are marked, by an addition that leaves all else where it is in any other export.
    """
    encode = _ENCODERS.get(Path(path).suffix.lower())
    if encode is None:
        raise InputError(f"{path}: unknown kind of export; end the name in {', '.join(_ENCODERS)}")
    write_atomically(path, encode(negated(codebook) if phase_sense == "lead" else codebook, phase_sense))


def _csv(codebook: Codebook, phase_sense: str) -> Iterator[bytes]:
    array = codebook.array
    step_deg = 360 / (1 << array.phase_bits)
    if array.details.listed_elements:
        place_header, places = "element", [str(element) for element in range(array.elements)]
    else:
        place_header = "element,column,row"
        places = [f"{element},{column},{row}" for element, (column, row) in enumerate(array.grid_places.tolist())]
    last_header, last_cells = "phase_sense", phase_sense
    if digest := codebook.calibration_digest:
        last_header, last_cells = "phase_sense,calibration", f"{phase_sense},{CALIBRATION_MARK}{digest}"
    yield f"beam,chain,{place_header},word,phase_deg,baseband_re,baseband_im,az_deg,el_deg,{last_header}\n".encode()
    elements_of_chains = array.listed(array.feeds)
    for index in range(len(codebook)):
        beam = codebook[index]
        for chain, (words, weight) in enumerate(zip(array.listed(beam.words), beam.baseband.tolist(), strict=True)):
            tail = f"{weight.real!r},{weight.imag!r},{beam.az_deg:.4f},{beam.el_deg:.4f},{last_cells}"
            yield "".join(
                f"{index},{chain},{places[element]},{word},{word * step_deg!r},{tail}\n"
                for element, word in zip(elements_of_chains[chain], words, strict=True)
            ).encode()


def _arrays(codebook: Codebook, phase_sense: str) -> dict[str, Any]:
    array = codebook.array
    geometry: dict[str, Any] = {key: getattr(array, key) for key in Grid.__struct_fields__}
    if array.details.listed_elements:
        geometry = {key: value for key, value in geometry.items() if key not in ("columns", "rows", "spacing")}
    if array.details.responses is None and not array.is_uniform:
        geometry["positions_mm"] = array.model.positions * array.wavelength_mm
    if array.has_subarrays:
        geometry["element"] = array.feeds
    return {
        "words": codebook.words,
        "phase_deg": codebook.words * (360 / (1 << array.phase_bits)),
        "baseband": codebook.baseband,
        "weights": codebook.weights,
        "az_deg": codebook.az_deg,
        "el_deg": codebook.el_deg,
        "phase_sense": phase_sense,
        **geometry,
        **({"calibration": codebook.calibration_digest} if codebook.calibration_digest else {}),
    }


def _npz(codebook: Codebook, phase_sense: str) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **_arrays(codebook, phase_sense))
    return buffer.getvalue()


def _mat(codebook: Codebook, phase_sense: str) -> bytes:
    return encode_mat(_arrays(codebook, phase_sense))


def _c_header(codebook: Codebook, phase_sense: str) -> bytes:
    array = codebook.array

    def braces(values: Any) -> str:
        if isinstance(values, list):
            return "{" + ", ".join(map(braces, values)) + "}"
        return f"{values:.9e}f" if isinstance(values, float) else str(values)

    def table(declaration: str, values: Any) -> str:
        rows = ",\n".join(f"    {braces(row.tolist())}" for row in values)
        return f"static const {declaration} = {{\n{rows}\n}};\n"

    sizes = {"BEAMS": len(codebook), "CHAINS": array.rf_chains, "COLUMNS": array.columns, "ROWS": array.rows}
    sizes |= {"ELEMENTS": array.elements, "PHASE_BITS": array.phase_bits}
    if array.details.listed_elements:
        del sizes["COLUMNS"], sizes["ROWS"]
    order = "element = column * rows + row" if array.is_uniform else "The elements are in the config's order"
    slots, feeds = "PHASECTL_ELEMENTS", []
    if array.has_subarrays:
        slots, sizes["SLOTS"] = "PHASECTL_SLOTS", array.feeds.shape[1]
        feeds = [
            "/* The element that each word is for, or -1 for none. */",
            table("int16_t phasectl_element[PHASECTL_CHAINS][PHASECTL_SLOTS]", array.feeds),
        ]
    word = "uint8_t" if array.phase_bits <= 8 else "uint16_t"
    baseband = np.stack([codebook.baseband.real, codebook.baseband.imag], axis=-1)
    calibrated = []
    if digest := codebook.calibration_digest:
        calibrated = [
            "/* These words include a calibration. They suit one array alone, and must not be corrected again. */",
            f'#define PHASECTL_CALIBRATION "{digest}"\n',
        ]
    parts = [
        f"/* phasectl codebook: {array}. Every phase is a {phase_sense}. {order}. */",
        "#ifndef PHASECTL_CODEBOOK_H\n#define PHASECTL_CODEBOOK_H\n\n#include <stdint.h>\n",
        "".join(f"#define PHASECTL_{name} {value}\n" for name, value in sizes.items()),
        *calibrated,
        table(f"{word} phasectl_words[PHASECTL_BEAMS][PHASECTL_CHAINS][{slots}]", codebook.words),
        *feeds,
        "/* Real part, imaginary part. */",
        table("float phasectl_baseband[PHASECTL_BEAMS][PHASECTL_CHAINS][2]", baseband),
        "/* Azimuth, elevation. */",
        table("float phasectl_direction_deg[PHASECTL_BEAMS][2]", np.c_[codebook.az_deg, codebook.el_deg]),
        "#endif\n",
    ]
    return "\n".join(parts).encode()


_ENCODERS: dict[str, Callable[[Codebook, str], bytes | Iterator[bytes]]] = {
    ".csv": _csv,
    ".npz": _npz,
    ".mat": _mat,
    ".h": _c_header,
}
