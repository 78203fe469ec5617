"""Keeps an instrument's replies in step with our queries.

One line too many would give every beam the reading of the beam before. So each query is followed by `*IDN?`, and
its answer is all that comes before the identity. An instrument with no identity is given a moment to fall silent.
"""

from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.warning_codes import WarningCode
from phasectl_drivers.deadline import Deadline

from .lines import Lines
from .replies import is_reading

_MAX_STALE_READINGS = 20
_MAX_REPLY_LINES = 1000
_IDENTITY_ATTEMPTS = 4
_SHORT_WAIT_S = 0.5

# An instrument is taken to have finished once it has been silent for this long.
_QUIET_AFTER_COMMAND_S = 0.05
_QUIET_AFTER_STRAYS_S = 0.2
_QUIET_AFTER_READING_S = 0.005


class Dialogue:
    """The exchange of commands and replies over one connection. It raises OSError when the instrument fails."""

    def __init__(
        self, lines: Lines, instrument: str, timeout_s: float, deadline: Deadline, warnings: WarningQueue
    ) -> None:
        self.deadline = deadline
        """No wait goes past this. The owner renews it for each reading."""
        self._lines = lines
        self._instrument = instrument
        self._timeout_s = timeout_s
        self._warnings = warnings
        self._identify_query = ""
        self._identity: str | None = None
        self._has_ignored_a_query = False
        self._expects_strays = True  # until a reading has come with no other behind it

    def close(self) -> None:
        self._lines.link.close()

    def identify(self, query: str, may_try_crlf: bool) -> None:
        """Learn the instrument's identity, if it has one, and get past its greeting and any late replies."""
        self._identify_query = query
        self._lines.send("*CLS")
        heard: list[str] = []
        self._identity = self._find_identity(heard)
        if self._identity is None and may_try_crlf and self._lines.link.is_stream:
            usual_termination = self._lines.write_termination
            self._lines.write_termination = "\r\n"
            self._lines.send("")  # ends the line that such an instrument is still waiting on
            self._identity = self._find_identity(heard)
            if self._identity is None:
                self._lines.write_termination = usual_termination
        if self._identity is None:
            self._warn_of_strays(heard)

    def command(self, command: str) -> list[str]:
        """Send a command and return whatever the instrument says to it, which is usually nothing."""
        self._lines.send(command)
        return self.catch_up()

    def catch_up(self) -> list[str]:
        """Return all that the instrument has still to say, so that the next line answers the next query."""
        if self._identity is not None:
            return self._until_identity()
        lines = self._lines.until_quiet(_QUIET_AFTER_COMMAND_S)
        self._lines.learn_prompt()
        return lines

    def ask(self, query: str) -> list[str]:
        """Return the lines that answer a query, of which there is at least one."""
        self._lines.send(query)
        return [self._first_line(query), *self.catch_up()]

    def ask_if_known(self, query: str) -> list[str]:
        """Return the lines that answer a query, or no lines if the instrument ignores it."""
        self._lines.send(query)
        first = self._next_reply(self._optional_wait())
        if first is None:
            self._has_ignored_a_query = True
            return self.catch_up()
        return [first, *self.catch_up()]

    def ask_for_reading(self, query: str) -> list[str]:
        """Return the lines that answer the measuring query, none of which came before it was sent."""
        self._warn_of_strays(self._lines.until_quiet(0))
        if self._identity is not None:
            return self.ask(query)
        self._lines.send(query)
        wait = self._wait(self._timeout_s)
        lines = [self._first_line(query)]
        while not is_reading(lines[-1]):
            line = self._lines.next(wait)
            if line is None:
                break
            lines.append(line)
        lines += self._lines.until_quiet(_QUIET_AFTER_STRAYS_S if self._expects_strays else _QUIET_AFTER_READING_S)
        self._expects_strays = len(lines) > 1
        return lines

    def _find_identity(self, heard: list[str]) -> str | None:
        """Return the instrument's identity, or None if it has none. Every line that it sends is added to `heard`.

        The identity is the text that comes again when it is asked for again, which a greeting does not.
        """
        for _ in range(_IDENTITY_ATTEMPTS):
            earlier = set(heard)
            self._lines.send(self._identify_query)
            wait = self._optional_wait()
            answer: list[str] = []
            while (line := self._lines.next(wait)) is not None:
                answer.append(line)
                if not is_reading(line) or len(answer) > _MAX_STALE_READINGS:
                    break
            answer += self._lines.until_quiet(_QUIET_AFTER_COMMAND_S)
            self._lines.learn_prompt()
            heard += answer
            texts = [text for text in answer if not is_reading(text)]
            if len(answer) - len(texts) > _MAX_STALE_READINGS:
                raise OSError("it sends readings that were not asked for")
            if repeated := earlier.intersection(texts):
                return max(sorted(repeated), key=len)
            if not texts:
                self._has_ignored_a_query = True
                return None
        return None

    def _until_identity(self) -> list[str]:
        """Ask for the identity, and return the lines that come before it."""
        self._lines.send(self._identify_query)
        wait = self._wait(self._timeout_s)
        lines: list[str] = []
        while (line := self._lines.next(wait)) != self._identity:
            if line is None:
                raise self._no_answer(self._identify_query)
            if len(lines) == _MAX_REPLY_LINES:
                raise OSError("it sends lines that were not asked for")
            lines.append(line)
        return lines

    def _first_line(self, query: str) -> str:
        line = self._next_reply(self._wait(self._timeout_s))
        if line is None:
            raise self._no_answer(query)
        return line

    def _next_reply(self, wait: Deadline) -> str | None:
        """Return the next line other than the identity, which a slow instrument may send late after `identify`."""
        line = self._lines.next(wait)
        while line is not None and line == self._identity:
            line = self._lines.next(wait)
        return line

    def _no_answer(self, query: str) -> OSError:
        if unfinished := self._lines.unfinished:
            return OSError(f"its reply {unfinished[-40:]!r} did not end in CR, LF, NUL or receiver.read_termination")
        if self._identity is None and self._identify_query:
            return OSError(f"it answered neither {self._identify_query} nor {query}")
        return OSError(f"it did not answer {query}")

    def _wait(self, wait_s: float) -> Deadline:
        return Deadline(min(wait_s, self.deadline.remaining_s))

    def _optional_wait(self) -> Deadline:
        """Return the deadline for a query that the instrument may ignore.

        The first reading has time to wait out the whole timeout only once, so after that the wait is short.
        """
        if self._has_ignored_a_query:
            return self._wait(min(self._timeout_s, _SHORT_WAIT_S))
        return self._wait(self._timeout_s)

    def _warn_of_strays(self, lines: list[str]) -> None:
        strays = [line for line in lines if is_reading(line)]
        if strays:
            self._expects_strays = True
            self._warnings.add(
                WarningCode.UNASKED_LINES,
                f"{self._instrument} sent {strays[0][:60]!r} unasked, so a reading may belong to an earlier beam; "
                "turn its free running or other output off in receiver.setup",
            )
