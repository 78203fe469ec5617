"""How phasectl remembers that it has overwritten a Sivers kit's beam book, and keeps a copy to put back.

Each command is a new process, so the reminder has to be in the chip. Before phasectl changes any other row of a table,
it writes a marker into row 0. The vendor's books all have a row 0, so loading one removes the marker.
"""

import zlib
from pathlib import Path

from ..errors import InputError
from .sivers_registers import OFF_LEVEL, pack_levels

MARKER_ROW = 0

_SIGNATURE = b"\xb4"
_CHECKSUM_BYTES = 3


def _as_silent_words(data: bytes) -> bytes:
    """Spell out the bits with the two levels that are nearest to zero, so that the row radiates next to nothing."""
    levels = [OFF_LEVEL + int(bit) for byte in data for bit in f"{byte:08b}"]
    return pack_levels(zip(levels[::2], levels[1::2], strict=True))


MARKER_START = _as_silent_words(_SIGNATURE)
"""The bytes with which every marker begins."""


def marker_for(book: bytes) -> bytes:
    """Return the marker that takes this book's place. It holds a checksum, by which the book's copy is found again."""
    return MARKER_START + _as_silent_words(_checksum(book))


def _checksum(book: bytes) -> bytes:
    return zlib.crc32(book).to_bytes(4)[-_CHECKSUM_BYTES:]


class BookFolder:
    """Copies of beam books. A file is named by its checksum, so kits can share a folder and no copy is ever lost."""

    def __init__(self, folder: str, kind: str) -> None:
        """`kind` starts each file's name, as in "eder-tx"."""
        self._folder = Path(folder)
        self._kind = kind

    def save(self, book: bytes) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / f"{self._kind}-{_checksum(book).hex()}.bin").write_bytes(book)
        except OSError as error:
            raise InputError(
                f"board.book_folder: the kit's beam book cannot be saved in {self._folder} ({error.strerror}), so it "
                "was not overwritten; name a folder that can be written"
            ) from None

    def find(self, marker: bytes) -> bytes | None:
        """Return the book that this marker replaced, or None if the folder has no intact copy of it."""
        try:
            books = [path.read_bytes() for path in self._folder.glob(f"{self._kind}-*.bin")]
        except OSError as error:
            raise InputError(f"board.book_folder: {error.filename} cannot be read ({error.strerror})") from None
        return next((book for book in books if book and marker_for(book) == marker), None)
