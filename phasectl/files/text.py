"""Read text in whatever encoding it was saved, and write files atomically."""

import codecs
import contextlib
import io
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from phasectl.errors import InputError

from .binary import binary_kind

type PathLike = str | os.PathLike[str]

MIB = 1 << 20
_PIECE_CHARACTERS = 1 << 16
_DOS_END_OF_FILE = "\x1a"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotTextError(InputError):
    """The file holds something other than text. `kind` names that, if it is known."""

    kind: str | None = None


def read_bytes(path: PathLike, limit_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size_bytes = os.fstat(file.fileno()).st_size
            too_big = size_bytes > limit_bytes
            # Python reserves as much memory as a read asks for, so the first read asks only for the stated size.
            data = b"" if too_big else file.read(size_bytes + 1)
            if len(data) > size_bytes:  # a pipe states a size of 0
                data += file.read(limit_bytes + 1 - len(data))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {_reason(error)}") from None
    if too_big or len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes // MIB} MiB for this kind of file")
    return data


def read_text(path: PathLike, limit_bytes: int) -> str:
    """Return the file's text, with plain newlines and no byte-order mark."""
    data = read_bytes(path, limit_bytes)
    if kind := binary_kind(data):
        error = NotTextError(f"{path}: this is {kind}, and not text")
        error.kind = kind
        raise error
    text = _decode(data)
    if text is None or "\0" in text:
        raise NotTextError(f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252")
    del data
    # Each step replaces the text before the next begins, so that at most two copies of a large file are alive.
    text = text.lstrip("\ufeff")
    text = text.rstrip(_DOS_END_OF_FILE)
    for ending, plain in (("\r\r", "\r"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(ending, plain)
    return text


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their newlines, without making a list of them all."""
    for piece in pieces_of(text):
        yield from io.StringIO(piece)


def pieces_of(text: str) -> Iterator[str]:
    """Yield the text in pieces of a little over 64 KiB, each of which ends at the end of a line."""
    start = 0
    while start < len(text):
        newline = text.find("\n", start + _PIECE_CHARACTERS)
        end = len(text) if newline == -1 else newline + 1
        yield text[start:end]
        start = end


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # UTF-16 without a mark shows itself by the zero byte in its first character.
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _decode(data: bytes) -> str | None:
    for encoding in _likely_encodings(data):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return None


def write_atomically(path: PathLike, data: bytes | Iterable[bytes], *, mode: int = 0o666) -> None:
    """Write the file so that a failure at any point leaves either the old file or the whole new one."""
    try:
        target = Path(os.path.realpath(path))
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path}: not a regular file; name a file to write")
        scratch = target.with_name(f".{secrets.token_hex(6)}.tmp")
        if target.exists():
            mode &= target.stat().st_mode
        try:
            with open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.writelines([data] if isinstance(data, bytes) else data)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write it: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def check_writable(path: PathLike) -> None:
    if Path(path).is_dir() or not os.access(Path(os.path.realpath(path)).parent, os.W_OK):
        raise InputError(f"{path}: cannot write it; name a file in a folder that exists")
