"""Designs kept by their settings, so that a sweep does not design twice."""

import contextlib
import hashlib
import os
from pathlib import Path

import msgspec

from ..errors import InputError
from ..files.table import MAX_TABLE_BYTES
from ..files.text import read_text, write_atomically
from ..geometry import Array
from ..version import __version__
from .file import decode_codebook, encode_codebook
from .model import Codebook
from .settings import CodebookSettings

_REVISION = 4  # raise it when a method's result changes within a release
_MAX_ENTRIES = 200


class Entry:
    """A checksum and a codebook file. The cache is a convenience, so none of its failures is an error."""

    def __init__(self, array: Array, settings: CodebookSettings) -> None:
        links = (
            hashlib.sha256(read_text(settings.paths, MAX_TABLE_BYTES).encode()).hexdigest() if settings.paths else None
        )
        key = msgspec.json.encode([__version__, _REVISION, array, msgspec.structs.replace(settings, paths=None), links])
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
    from platformdirs import user_cache_path

    return user_cache_path("phasectl", appauthor=False)
