"""Turn an instrument's bytes into lines of text, leaving out echoes, prompts and acknowledgements."""

import re
from collections import deque

from phasectl_drivers.deadline import Deadline

from .links import Link

_MAX_LINE_BYTES = 1 << 20
_LONGEST_LISTEN_S = 0.5
_ACKNOWLEDGEMENTS = {"", "OK", "ACK", "DONE", "READY", ">", "\x06"}
_NAMED_PROMPT = r"[A-Za-z][\w-]{0,30}>+"
_REPEATED_PROMPT = re.compile(r"(\S.{0,30}?[>#$%:]|[>#$%])(?:\s*\1)*")


class Lines:
    """Sends commands over a link, and splits what comes back into lines that have some content."""

    def __init__(self, link: Link, write_termination: str, read_termination: str) -> None:
        self.link = link
        self.write_termination = write_termination
        self._ending = re.compile(re.escape(read_termination.encode()) + rb"|[\r\n\x00]")
        self._prompt = _NAMED_PROMPT
        self._sent: set[str] = set()
        self._complete: deque[bytes] = deque()
        self._partial = b""

    @property
    def unfinished(self) -> str:
        """The text that has come since the last line ended."""
        return self._clean(self._partial)

    def send(self, command: str) -> None:
        self._sent.add(command.strip().upper())
        self.link.send((command + self.write_termination).encode())

    def next(self, deadline: Deadline) -> str | None:
        """Return the next line, or None if the deadline passes first."""
        while True:
            while self._complete:
                if line := self._clean(self._complete.popleft()):
                    return line
            if deadline.passed:
                return None
            self._receive(deadline.remaining_s)

    def until_quiet(self, quiet_s: float) -> list[str]:
        """Return the lines that come before the instrument has been silent for this long."""
        deadline = Deadline(_LONGEST_LISTEN_S)  # it may never fall silent
        while self.link.is_stream and not deadline.passed:
            if not self._receive(quiet_s):
                break
        lines = [self._clean(line) for line in self._complete]
        self._complete.clear()
        return [line for line in lines if line]

    def learn_prompt(self) -> None:
        """Once the instrument is silent, text that it has left without a line ending may be its prompt."""
        if match := _REPEATED_PROMPT.fullmatch(_decode(self._partial[:200]).strip()):
            self._prompt = f"{re.escape(match[1])}|{_NAMED_PROMPT}"

    def _receive(self, wait_s: float) -> bool:
        """Take in the next bytes to arrive, and return whether any came within the wait."""
        data = self.link.receive(wait_s)
        *complete, self._partial = self._ending.split(self._partial + data)
        self._complete.extend(complete)
        if len(self._partial) > _MAX_LINE_BYTES:
            raise OSError("its reply did not end")
        return bool(data)

    def _clean(self, raw: bytes) -> str:
        """Return the line without its prompt, or no text if it is only an echo or an acknowledgement."""
        line = re.sub(rf"^(?:\s*(?:{self._prompt}))+", "", _decode(raw)).strip()
        if line.upper() in _ACKNOWLEDGEMENTS or line.upper() in self._sent:
            return ""
        return line


def _decode(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
