"""Everything that a command prints. Standard output holds its results and nothing else."""

import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

lazy import msgspec
lazy from rich.console import Console, RenderableType

from phasectl.errors import BenchError, CodedWarning


class _Results:
    """The real standard output, kept apart from whatever a lab's own code or a vendor's library prints."""

    def __init__(self) -> None:
        self.is_whole_process = False
        """Set by the `phasectl` program. Inside another program, the file descriptors are not ours to move."""
        self.reader_has_gone = False
        """True once a reader such as `head` has closed the pipe. A command that loops then ends, with no error."""
        self._own: TextIO | None = None

    @property
    def stream(self) -> TextIO:
        return self._own or sys.stdout

    def reserve(self) -> None:
        """From now on, anything else that is written to standard output goes to standard error."""
        if self._own is not None:
            return
        self._own = sys.stdout
        if self.is_whole_process:
            with suppress(OSError):  # a C library writes to the descriptor, and not to sys.stdout
                self._own = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
                os.dup2(2, 1)
        sys.stdout = sys.stderr

    def release(self) -> None:
        if self._own is not None and not self.is_whole_process:
            sys.stdout, self._own, self.reader_has_gone = self._own, None, False

    def write(self, data: str | bytes) -> None:
        try:
            if isinstance(data, bytes):
                self.stream.buffer.write(data)
            else:
                self.stream.write(data)
            self.stream.flush()
        except OSError as error:
            _discard_the_rest(self.stream)
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the latter
                raise BenchError(f"cannot write to standard output: {error.strerror}") from None
            self.reader_has_gone = True


results = _Results()


def _discard_the_rest(stream: TextIO) -> None:
    """Otherwise Python would try the failed write again as it exits, and complain."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str) -> None:
    results.write(text + "\n")


def print_json(value: object) -> None:
    results.write(msgspec.json.encode(value) + b"\n")


def report(value: object, text: str, as_json: bool) -> None:
    """Print the value for a program, or the text for a person."""
    if as_json:
        print_json(value)
    else:
        say(text)


def may_have_colour() -> bool:
    return results.stream.isatty() or any(name in os.environ for name in ("FORCE_COLOR", "TTY_COMPATIBLE"))


def console() -> Console:
    return Console(file=results.stream, soft_wrap=True)


def show(screen: Console, picture: RenderableType) -> None:
    """Print in colour where the console has it. Left to itself, rich would exit with an error on a closed pipe."""
    with screen.capture() as captured:
        screen.print(picture)
    results.write(captured.get())


def complain(text: str) -> None:
    """Print a line to standard error."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard_the_rest(sys.stderr)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        complain(f"warning: {text}")


def warn_coded(warnings: Iterable[CodedWarning]) -> None:
    warn(warning.text for warning in warnings)


def columns(rows: list[list[str]]) -> str:
    """Return a plain table, with its first column to the left and the rest to the right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:], strict=True)]).rstrip() for row in rows
    )


def columns_used(sources: dict[str, str]) -> str:
    """Return a line that tells the user where in their file each quantity was found."""
    return "read " + "; ".join(f"{name} from {source}" for name, source in sources.items())
