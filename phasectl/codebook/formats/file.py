"""The codebook file: versioned JSON, one beam a line."""

from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from phasectl.codebook.settings import MAX_BEAMS, BeamCount
from phasectl.errors import InputError, expect
from phasectl.files.document import MAX_DOCUMENT_BYTES, parse_document
from phasectl.files.text import PathLike, read_text, write_atomically
from phasectl.model.array import Array, Azimuth, Elevation, Sector, describe_lists
from phasectl.model.beam import pairs, weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers
from phasectl.model.patterns import peak_directions

from .unrounded_field import packed, unpacked

FORMAT = "phasectl-codebook"
VERSION = 2
"""Version 2 is written only for an array with a layout, which a release that reads version 1 would ignore."""

_ARRAY_KEYS = ("columns", "rows", "rf_chains", "phase_bits")
_CONFIG_ONLY_KEYS = ("positions", "responses", "absent", "subarrays")


class _Beam(Struct):
    words: list[list[Annotated[int, Meta(ge=0, le=65535)]]]
    baseband: list[tuple[float, float]]
    az_deg: Azimuth | None = None
    el_deg: Elevation | None = None


class _File(Struct):
    array: dict[str, Any]
    beams: Annotated[list[_Beam], Meta(min_length=1, max_length=MAX_BEAMS)]
    grid: tuple[BeamCount, BeamCount] | None = None
    sector: Sector = msgspec.field(default_factory=Sector)
    design: dict[str, Any] = {}
    unrounded: dict[str, bytes] = {}


def encode_codebook(codebook: Codebook) -> bytes:
    head = {
        "format": FORMAT,
        "version": 1 if codebook.array.layout is msgspec.UNSET else VERSION,
        "array": codebook.array,
        "grid": codebook.grid,
        "sector": codebook.sector,
        "design": codebook.design,
    }
    if codebook.unrounded:  # A release that ignores this field still sends the same words, so it needs no new version.
        head["unrounded"] = {key: packed(beam) for key, beam in codebook.unrounded.items()}
    lines = []
    for index in range(len(codebook)):
        beam = codebook[index]
        words = codebook.array.listed(beam.words)
        lines.append(msgspec.json.encode(_Beam(words, pairs(beam.baseband), beam.az_deg, beam.el_deg)))
    open_head = msgspec.json.encode(head).removesuffix(b"}")
    return open_head + b',"beams":[\n' + b",\n".join(lines) + b"\n]}\n"


def save_codebook(codebook: Codebook, path: PathLike) -> None:
    """Write the codebook as JSON, atomically."""
    expect(codebook, Codebook, "save_codebook takes a Codebook, and then the file's name")
    write_atomically(path, encode_codebook(codebook))


def load_codebook(path: PathLike, array: Array | None = None) -> Codebook:
    """Read a codebook file. `array` supplies the spacing and frequency where the file has none."""
    return decode_codebook(read_text(path, MAX_DOCUMENT_BYTES), str(path), array)


def decode_codebook(text: str | bytes, source: str, bench: Array | None = None) -> Codebook:
    file = parse_document(text, source, _File, FORMAT, VERSION)
    try:
        return _checked(file, bench or Array())
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _checked(file: _File, bench: Array) -> Codebook:
    for key in _ARRAY_KEYS:
        if key not in file.array:
            raise InputError(f"array.{key} is missing")
    if named := [key for key in _CONFIG_ONLY_KEYS if file.array.get(key)]:
        raise InputError(f"array.{named[0]} is a key of the config; in a codebook, array.layout holds the numbers")
    try:
        array = msgspec.convert({"spacing": bench.spacing, "frequency_hz": bench.frequency_hz} | file.array, Array)
    except msgspec.ValidationError as error:
        raise InputError(f"array: {error}") from None
    for index, beam in enumerate(file.beams):
        if [len(chain) for chain in beam.words] != list(array.chain_sizes):
            raise InputError(f"beam {index}: words must be {describe_lists(array)}, for {array}")
        if len(beam.baseband) != array.rf_chains:
            raise InputError(f"beam {index}: baseband must be {array.rf_chains} [re, im] pairs, for {array}")
    if file.grid and file.grid[0] * file.grid[1] != len(file.beams):
        raise InputError(f"grid {list(file.grid)} does not match the {len(file.beams)} beams; correct or remove it")
    words = np.array([array.padded(beam.words) for beam in file.beams], np.int64)
    baseband = np.array([beam.baseband for beam in file.beams]).view(np.complex128)[..., 0]
    baseband = checked_baseband(array, words, baseband)
    directions = np.array([(beam.az_deg, beam.el_deg) for beam in file.beams], np.float64).T
    if np.isnan(directions).any():
        peaks = peak_directions(array, weights(array, words, baseband))
        directions = np.where(np.isnan(directions), peaks, directions)
    unrounded = {key: unpacked(data, array) for key, data in file.unrounded.items()}
    return Codebook(
        array, words, baseband, directions[0], directions[1], file.grid, file.sector, file.design, unrounded
    )


def checked_baseband(array: Array, words: Integers, baseband: Complexes) -> Complexes:
    """Refuse beams that cannot be latched, and scale the rest to |F v| = 1."""
    too_wide = np.argwhere(words >> array.phase_bits)
    if len(too_wide):
        beam, chain, element = too_wide[0]
        raise InputError(
            f"beam {beam}, chain {chain}, element {element}: the word {words[beam, chain, element]} "
            f"does not fit in {array.phase_bits} bits"
        )
    largest = np.abs(baseband.view(np.float64)).max(axis=1, keepdims=True)
    out_of_range = np.flatnonzero((largest < 1e-100) | (largest > 1e100))
    if len(out_of_range):
        raise InputError(f"beam {out_of_range[0]}: its baseband weights are zero or out of all range")
    norm = np.linalg.norm(weights(array, words, baseband), axis=1, keepdims=True)
    cancelled = np.flatnonzero(norm < 1e-9 * largest)
    if len(cancelled):
        raise InputError(f"beam {cancelled[0]} radiates nothing: its chains cancel")
    return np.where(np.abs(norm - 1) > 1e-9, baseband / norm, baseband)
