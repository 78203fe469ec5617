"""A power sensor, spectrum analyzer or network analyzer as the receiver, over raw TCP or VISA."""

import contextlib
from typing import Annotated, Literal

from msgspec import Meta

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.receivers.meter import Meter, ReceiverSettings, Sample
from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.link.messages import Message
from phasectl.settings.user_code import UserCode
from phasectl.warning_codes import WarningCode
from phasectl_drivers.deadline import Deadline

from .dialogue import Dialogue
from .lines import Lines
from .links import FlowControl, Link, Parity, SerialLine, TcpLink, open_visa
from .presets import PRESETS, Preset, PresetName
from .replies import ReplyReader, Unit, error_code, is_reading

Command = Annotated[str, Meta(pattern=r"^[ -~]+\Z", description="write one line of ASCII")]
Termination = Annotated[
    str,
    Meta(pattern=r"(?i)^(lf|cr|crlf|nul|etx|[;!#$*>])\Z", description="write lf, cr, crlf, nul, etx, or one of ;!#$*>"),
]

_CONTROL_CHARACTERS = {"lf": "\n", "cr": "\r", "crlf": "\r\n", "nul": "\0", "etx": "\x03"}

# The controller waits twice the timeout and 3 s more. Giving up before that lets our error name the cause.
_SET_UP_ALLOWANCE_S = 2.0

_MOST_QUEUED_ERRORS = 10
_NOT_A_NEW_READING = (-211, -213, -230)  # SCPI's codes for an ignored trigger, an ignored INIT, and stale data


class ScpiReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="scpi"):
    """The settings of `receiver.type: scpi`."""

    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 5025
    resource: str | None = None
    baud: Annotated[int, Meta(ge=50, le=100_000_000)] | None = None
    data_bits: Literal[7, 8] | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    flow_control: FlowControl | None = None
    write_termination: Termination | None = None
    read_termination: Termination | None = None
    preset: PresetName | None = None
    setup: tuple[Command, ...] = ()
    before_reading: tuple[Command, ...] = ()
    query: Command | None = None
    unit: Unit | None = None
    field: Annotated[int, Meta(ge=0, le=100_000)] | None = None
    decimal_comma: bool | None = None
    identify_query: Command | None = "*IDN?"
    error_query: Command | None = "SYST:ERR?"

    def __post_init__(self) -> None:
        if bool(self.host) == bool(self.resource):
            raise InputError("receiver: scpi needs either host, for raw TCP, or resource, for VISA")
        if self.host and self.serial.given:
            raise InputError(
                f"receiver.{self.serial.given[0]} is for a serial port; remove it, or replace receiver.host with a "
                "receiver.resource such as ASRL/dev/ttyUSB0::INSTR"
            )
        if not self.preset and not (self.query and self.unit):
            raise InputError("receiver: scpi needs a preset, or else both query and unit")
        if self.query and self.query.count("?") > 1 and self.field is None:
            raise InputError(
                f"receiver.query: {self.query!r} must hold exactly one query, whose answer is the power; move the "
                "others to receiver.before_reading, or set receiver.field"
            )
        for command in self.setup:
            if "?" in command:
                raise InputError(
                    f"receiver.setup: {command!r} is a query, whose answer would pass for a reading; remove it"
                )

    @property
    def serial(self) -> SerialLine:
        return SerialLine(self.baud, self.data_bits, self.parity, self.stop_bits, self.flow_control)

    def meter(self, frequency_hz: float, code: UserCode | None = None) -> Meter:
        return ScpiMeter(self, frequency_hz)


class ScpiMeter(Meter):
    """Takes readings from an instrument. It connects and sets it up at the first reading, and after any failure."""

    def __init__(self, settings: ScpiReceiver, frequency_hz: float) -> None:
        self._settings = settings
        self._frequency_hz = frequency_hz
        self._preset = PRESETS[settings.preset] if settings.preset else Preset(query="", unit="dBm", required=())
        self._query = settings.query or self._preset.query
        self._unit = settings.unit or self._preset.unit
        address = settings.resource or f"{settings.host}:{settings.port}"
        self._name = f"the instrument at {address}"
        field = settings.field
        if field is None and self._query == self._preset.query:
            field = self._preset.field
        self._warnings = WarningQueue()
        self._setup_warnings: list[CodedWarning] = []
        self._replies = ReplyReader(self._name, self._unit, field, settings.decimal_comma, self._warnings)
        self._dialogue: Dialogue | None = None
        self._working_error_query: str | None = None
        """The error query, if the instrument answered it with a code during the set-up."""
        self._is_first_reading = True

    def notify(self, request: Message) -> Message:
        if request["op"] == "begin" and self._dialogue is not None:
            try:
                self._dialogue.deadline = Deadline(self._settings.timeout_s)
                self._is_first_reading = True
                if self._working_error_query:
                    self._dialogue.command("*CLS")  # what is queued now is no fault of this sweep
                else:
                    self._dialogue.catch_up()
            except Exception:  # it restarted since the last sweep, so the first reading connects again
                self.close()
        return {}

    def measure(self, request: Message) -> Sample:
        try:
            reply = self._take_reading()
            sample = self._replies.s21(reply) if self._unit == "complex" else Sample(self._replies.power_db(reply))
        except Exception as error:  # VISA back ends have no common root for their errors
            self.close()  # otherwise a late reply would answer the next query
            if isinstance(error, BenchError):
                raise
            raise self._failure(error) from None
        for warning in self._setup_warnings:  # these hold for every sweep until the next set-up
            self._warnings.put(warning)
        return sample._replace(warning=self._warnings.take())

    def close(self) -> None:
        dialogue, self._dialogue = self._dialogue, None
        if dialogue is not None:
            with contextlib.suppress(Exception):
                dialogue.close()

    def _take_reading(self) -> str:
        settings = self._settings
        deadline = Deadline(2 * settings.timeout_s + _SET_UP_ALLOWANCE_S)
        if self._dialogue is None:
            lines = Lines(
                self._open_link(), _characters(settings.write_termination), _characters(settings.read_termination)
            )
            self._dialogue = Dialogue(lines, self._name, settings.timeout_s, deadline, self._warnings)
            self._set_up(self._dialogue)
        dialogue = self._dialogue
        dialogue.deadline = deadline
        for command in settings.before_reading:
            if "?" in command:
                dialogue.ask(self._with_frequency(command))
            else:
                dialogue.command(self._with_frequency(command))
        query = self._with_frequency(self._query)
        answer = dialogue.ask_for_reading(query)
        if self._is_first_reading and self._working_error_query:
            self._check_reading(query, _queued_errors(dialogue, self._working_error_query))
        self._is_first_reading = False
        return self._replies.choose_line(query, answer)

    def _check_reading(self, query: str, errors: list[str]) -> None:
        """An instrument that ignores its trigger still answers, with old data. Only its error queue shows that."""
        if not errors:
            return
        reported = f"{self._name} reported {' and '.join(errors)[:400]} after {query}"
        if self._query == self._preset.query and any(error_code(entry) in _NOT_A_NEW_READING for entry in errors):
            raise BenchError(
                f"{reported}, so the reading may not be of this beam; leave its trigger as the preset sets it, "
                "both in receiver.setup and on its front panel"
            )
        self._warnings.add(WarningCode.INSTRUMENT_ERROR, f"{reported}; check the instrument, and receiver.query")

    def _open_link(self) -> Link:
        settings = self._settings
        if settings.resource:
            read_termination = _characters(settings.read_termination)
            return open_visa(settings.resource, settings.serial, read_termination, settings.timeout_s)
        return TcpLink(settings.host or "", settings.port, settings.timeout_s)

    def _set_up(self, dialogue: Dialogue) -> None:
        settings = self._settings
        preset = self._preset
        if settings.identify_query:
            dialogue.identify(settings.identify_query, may_try_crlf=settings.write_termination is None)
        if settings.identify_query or settings.error_query:
            dialogue.command("*CLS")  # an error that is queued now is not the fault of a setup command
        else:
            dialogue.catch_up()
        self._setup_warnings, self._working_error_query, self._is_first_reading = [], None, True
        optional = list(preset.optional)
        if self._unit in preset.unit_commands:
            optional.append(preset.unit_commands[self._unit])
        error_query = settings.error_query
        for template in (*preset.required, *optional, *settings.setup):
            command = self._with_frequency(template)
            remarks = [line for line in dialogue.command(command) if not is_reading(line)]
            entry = _error_entry(dialogue.ask_if_known(error_query)) if error_query else None
            if entry is None:
                self._warn_unchecked(command, remarks, error_query)
                error_query = None  # otherwise each command would wait for it again
            elif error_code(entry) != 0:
                is_optional = template in optional and template not in settings.setup
                self._handle_refusal(command, entry, is_optional)
                dialogue.command("*CLS")
            self._working_error_query = error_query

    def _warn_unchecked(self, command: str, remarks: list[str], error_query: str | None) -> None:
        """Warn about a setup command whose success the instrument's error queue could not confirm."""
        if remarks:
            text = f"{self._name} answered {command!r} with {remarks[0][:60]!r}; check receiver.setup"
            self._setup_warnings.append(CodedWarning(WarningCode.SETUP_REFUSED, text))
        if error_query:
            text = (
                f"{self._name} gave no error code for {error_query}, so a refused setup command would pass "
                "unnoticed; set receiver.error_query to its own, or to null"
            )
            self._setup_warnings.append(CodedWarning(WarningCode.SETUP_UNCHECKED, text))

    def _handle_refusal(self, command: str, entry: str, is_optional: bool) -> None:
        refusal = f"{self._name} refused {command!r}: {entry[:200]}"
        if not is_optional:
            raise BenchError(f"{refusal}; correct receiver.setup or the preset")
        text = f"{refusal}; the preset assumes that setting, so check it, or use receiver.setup without a preset"
        self._setup_warnings.append(CodedWarning(WarningCode.SETUP_REFUSED, text))

    def _with_frequency(self, command: str) -> str:
        return command.replace("{frequency_hz}", f"{self._frequency_hz:.0f}")

    def _failure(self, error: Exception) -> BenchError:
        settings = self._settings
        suspects = "receiver.write_termination"
        if settings.serial.given or (settings.resource or "").upper().startswith(("ASRL", "COM")):
            suspects = f"receiver.baud and {suspects}"
        return BenchError(
            f"{self._name} failed: {error}; check its address and receiver.query, and raise receiver.timeout_s "
            f"({settings.timeout_s:g}) if it averages for long; if it never answers, check {suspects}"
        )


def _queued_errors(dialogue: Dialogue, error_query: str) -> list[str]:
    """Take the entries out of the instrument's error queue, oldest first."""
    entries: list[str] = []
    while len(entries) < _MOST_QUEUED_ERRORS:
        entry = _error_entry(dialogue.ask_if_known(error_query))
        if entry is None or error_code(entry) == 0:
            break
        entries.append(entry)
    return entries


def _error_entry(lines: list[str]) -> str | None:
    return next((line for line in lines if error_code(line) is not None), None)


def _characters(termination: str | None) -> str:
    """Return the characters that a termination setting names, which are a line feed if it is not set."""
    name = (termination or "lf").lower()
    return _CONTROL_CHARACTERS.get(name, name)
