"""Read phasectl's own JSON files, each of which states its format and version, and avoid overwriting them."""

import re
from pathlib import Path

import msgspec

from phasectl.errors import InputError

from .text import MIB, PathLike, check_writable, read_text

MAX_DOCUMENT_BYTES = 256 * MIB
# The largest codebook has 2^24 words, in under a million lists.
_MAX_VALUES = 1 << 25
_MAX_BRACKETS_AND_QUOTES = 1 << 22

_LARGEST_EXACT_INTEGER = 2**53  # that a float can hold
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xfe\xff\0 \t\r\n"  # byte-order marks and white space, in UTF-8, UTF-16 or UTF-32

_OTHER_ENDINGS = re.compile(r"\.(csv|tsv|xls[xmb]?|ods|npz|mat|h|ya?ml|sqlite3?|db|s\d+p|key|key_secret)")


class _Header(msgspec.Struct):
    """The two fields that say what a document is. They are read first, so that a wrong file gets a clear error."""

    format: object = None
    version: object = None


def check_document_name(path: Path, kind: str, remedy: str = "") -> None:
    """Refuse an output path that would put a JSON document over a config, a table or the run database."""
    if _OTHER_ENDINGS.fullmatch(path.suffix.lower()):
        raise InputError(f"{path}: a {kind} file is JSON; name it .json{remedy}")
    check_writable(path)
    check_not_over_another(path, f"phasectl-{kind}")


def check_not_over_another(path: Path, own_format: str | None = None) -> None:
    """Refuse to overwrite a phasectl document, unless it has the format that is about to be written."""
    if not path.is_file() or not _may_be_object(path):
        return
    found = format_of(path)
    if found != own_format and str(found).startswith("phasectl-"):
        raise InputError(f"{path} is a {found} file, which this would replace; name another file")


def _may_be_object(path: Path) -> bool:
    """Return whether the file could be a JSON object. Only its start is read, since it may be a large export."""
    try:
        with path.open("rb") as file:
            start = file.read(64).lstrip(_MARKS_AND_SPACE)
    except OSError:
        return False
    return not start or start.startswith(b"{")


def format_of(path: PathLike) -> object:
    """Return the file's "format" field, or None if it has none or cannot be read as JSON."""
    try:
        text = read_text(path, MAX_DOCUMENT_BYTES)
        _check_size(text)
        return msgspec.json.decode(text, type=_Header).format
    except InputError, msgspec.DecodeError, RecursionError:
        return None


def read_document[T](path: PathLike, kind: type[T], format_name: str, version: int) -> T:
    return parse_document(read_text(path, MAX_DOCUMENT_BYTES), str(path), kind, format_name, version)


def parse_document[T](text: str | bytes, source: str, kind: type[T], format_name: str, version: int) -> T:
    """Decode a document of any version up to this one."""
    try:
        _check_document(text, format_name, version)
        return _decode(text, kind)
    except InputError as error:  # from those checks or from the struct's own, neither of which knows the source
        raise InputError(f"{source}: {error}") from None
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: not a valid {format_name} file: {error}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{source}: {_with_line(text, str(error))}; is it a whole {format_name} file?") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply for a {format_name} file") from None


def _check_document(text: str | bytes, format_name: str, version: int) -> None:
    """Refuse a text that is empty or too large, or that states another format or version."""
    if not text or text.isspace():
        raise InputError(f"the file is empty, so it is no {format_name} file; write it again")
    _check_size(text)
    header = msgspec.json.decode(text, type=_Header)
    if header.format != format_name:
        raise InputError(f'not a {format_name} file: it lacks "format": "{format_name}"')
    if type(header.version) not in (int, float):
        raise InputError('the version must be a number; write "version": 1')
    if header.version not in range(1, version + 1):
        raise InputError(
            f"{format_name} version {header.version!r}, but this release reads up to {version}; upgrade phasectl"
        )


def _decode[T](text: str | bytes, kind: type[T]) -> T:
    """Decode the text. numpy writes a word as 16.0, so after a failure whole numbers are tried as integers."""

    def number(written: str) -> float | int:
        value = float(written)
        return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER else value

    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.ValidationError:
        return msgspec.convert(msgspec.json.Decoder(float_hook=number).decode(text), kind)


def _check_size(text: str | bytes) -> None:
    """Limit the number of values, because a few bytes of JSON can become a much larger Python object."""

    def count(mark: str) -> int:
        return text.count(mark) if isinstance(text, str) else text.count(mark.encode())

    values = count(",")
    if values > _MAX_VALUES:
        raise InputError(f"its {values} values are past the limit of {_MAX_VALUES}; use fewer beams or elements")
    marks = count("[") + count("{") + count('"')
    if marks > _MAX_BRACKETS_AND_QUOTES:
        raise InputError(
            f"its {marks} brackets and quotes are past the limit of {_MAX_BRACKETS_AND_QUOTES}; "
            "remove the fields that phasectl does not read"
        )


def _with_line(text: str | bytes, message: str) -> str:
    """Replace the byte offset in one of msgspec's error messages with a line number."""
    cause, found, offset = message.rstrip(")").rpartition(" (byte ")
    if not found:
        return message
    data = text.encode() if isinstance(text, str) else text
    line = data.count(b"\n", 0, int(offset)) + 1
    return f"line {line}: {cause}"
