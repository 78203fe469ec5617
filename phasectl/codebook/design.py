"""Load or design the codebook that a config's `codebook` section describes, and cache the designs."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace
lazy from platformdirs import user_cache_path
lazy from threadpoolctl import threadpool_limits

from phasectl.errors import InputError
from phasectl.files.text import write_atomically
from phasectl.model.array import Array
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.model.maths import Complexes
from phasectl.settings.registry import import_place
from phasectl.version import __version__
lazy from phasectl.files.tables.source import read_table_text

from .formats.file import decode_codebook, encode_codebook, load_codebook
from .methods.designer import Designer, Progress
from .registry import METHODS, methods_for
from .settings import CodebookSettings

MAX_WORDS = 1 << 24

_DEFAULT_BEAMS = 32
_REVISION = 5  # Raise this when a method's result changes within a release, so that cached designs are dropped.
_MAX_ENTRIES = 200


def load_or_design(array: Array, settings: CodebookSettings, progress: Progress | None = None) -> Codebook:
    """Return the named file's codebook, a cached design or a new one. A long design reports progress from 0 to 1."""
    if settings.is_stored:
        raise InputError(
            "codebook.method is stored, so only the board knows the beams' words, and there is no codebook to "
            "design, show or export; choose another method, or name a codebook file"
        )
    if settings.file is not None:
        stored = load_codebook(settings.file, array)
        try:
            return adapt_to_array(stored, array)
        except InputError as error:
            raise InputError(f"{settings.file}: {error}") from None
    entry = _CacheEntry(array, settings)
    codebook = entry.read()
    if codebook is None:
        progress = progress or (lambda _: None)
        codebook = design(array, settings, progress)
        progress(1.0)
        entry.write(codebook)
    return codebook


def design(array: Array, settings: CodebookSettings, progress: Progress) -> Codebook:
    """Design a codebook without using the cache."""
    _check(array, settings)
    if _is_designed_for_one_chain(array, settings):
        return _on_subarrays(array, design(_one_chain(array), settings, progress))
    with _designer_on_one_thread(settings.method) as designer:
        return designer.design(array, settings, progress)


def design_again(array: Array, settings: CodebookSettings, candidate: int | None) -> tuple[Codebook, Complexes]:
    """Return the codebook of a method that follows a formula, and its beams as they were before rounding.

    `candidate` is the winner of the method's search, if it has one and that is known.
    """
    _check(array, settings)
    if _is_designed_for_one_chain(array, settings):
        analog, beams = design_again(_one_chain(array), settings, candidate)
        return _on_subarrays(array, analog), beams
    with _designer_on_one_thread(settings.method) as designer:
        if designer.design_again is None:
            raise InputError(f"codebook.method: {settings.method} has no formula that gives its beams again")
        return designer.design_again(array, settings, candidate)


@contextlib.contextmanager
def _designer_on_one_thread(method: str) -> Iterator[Designer]:
    """Threads only slow matrices this small, and would make the result depend on the number of cores."""
    designer = import_place(METHODS[method].place)  # This comes first, since only a loaded library can be limited.
    with threadpool_limits(1):
        yield designer


def _check(array: Array, settings: CodebookSettings) -> None:
    if isinstance(settings.beams, tuple):
        beams = settings.beams[0] * settings.beams[1]
    else:
        beams = settings.beams or _DEFAULT_BEAMS
    if beams * array.feeds.size > MAX_WORDS:
        raise InputError(f"codebook.beams: {beams} beams for {array} is past the limit of {MAX_WORDS} words; use fewer")
    if settings.method not in methods_for(array):
        raise InputError(
            f"codebook.method: {settings.method} needs a full, uniform grid, and this array ({array}) is not one; "
            f"use {' or '.join(methods_for(array))}"
        )


def _is_designed_for_one_chain(array: Array, settings: CodebookSettings) -> bool:
    return array.has_subarrays and not METHODS[settings.method].fits_any_array


def _one_chain(array: Array) -> Array:
    return replace(array, rf_chains=1, layout=msgspec.UNSET)


def _on_subarrays(array: Array, analog: Codebook) -> Codebook:
    """With equal chain weights, sub-arrays make exactly the beams of one chain that feeds every element."""
    baseband = np.repeat(analog.baseband, array.rf_chains, axis=1)
    return dataclasses.replace(analog, array=array, words=array.spread(analog.words[:, 0]), baseband=baseband)


class _CacheEntry:
    """One cached design, stored as a checksum and then a codebook file. A failure of the cache is never an error."""

    def __init__(self, array: Array, settings: CodebookSettings) -> None:
        links = None
        if settings.paths:
            links = hashlib.sha256(read_table_text(settings.paths).encode()).hexdigest()
        key = msgspec.json.encode([__version__, _REVISION, array, replace(settings, paths=None), links])
        self._path = _folder() / f"{hashlib.sha256(key).hexdigest()[:32]}.codebook"

    def read(self) -> Codebook | None:
        with contextlib.suppress(OSError, InputError):
            checksum, _, data = self._path.read_bytes().partition(b"\n")
            if checksum == self._checksum(data):
                return decode_codebook(data, str(self._path))
        return None

    def write(self, codebook: Codebook) -> None:
        data = encode_codebook(codebook)
        with contextlib.suppress(OSError, InputError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, self._checksum(data) + b"\n" + data)
            entries = sorted(self._path.parent.glob("*.codebook"), key=lambda entry: entry.stat().st_mtime)
            for oldest in entries[:-_MAX_ENTRIES]:
                oldest.unlink()

    def _checksum(self, data: bytes) -> bytes:
        return hashlib.sha256(self._path.name.encode() + data).hexdigest().encode()


def _folder() -> Path:
    if folder := os.environ.get("PHASECTL_CACHE_DIR"):
        return Path(folder)
    return user_cache_path("phasectl", appauthor=False)
