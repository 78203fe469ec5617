"""Make a bench safe from its config file, reading no more of it than that needs.

Each section is read by itself, so that a misspelt key or a missing file in one cannot leave a transmitter on.
"""

import logging
import re
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from msgspec import Struct

from phasectl.bench.config import Config, DaemonSettings, RxSettings
from phasectl.bench.config.loading import MAX_CONFIG_BYTES, config_from, overridden, parse_flags
from phasectl.bench.ends.both import NO_SAFE_STATE
from phasectl.errors import InputError, PhasectlError, UnsafeError, failure_of
from phasectl.files.text import read_text
from phasectl.files.yaml_tree import Node, parse_yaml
from phasectl.hardware.positioners.positioner import PositionerSettings
from phasectl.hardware.positioners.turntable import Turntable
from phasectl.hardware.registry import KINDS
from phasectl.hardware.simulated_board import SimulatedBoard
from phasectl.link.daemon_link import DaemonLink
from phasectl.settings.convert import Converter
from phasectl.settings.user_code import UserCode
from phasectl_drivers.board import BoardSettings

from .motor import stop_unused_motor
from .switches import BoardSwitch, switch_off_uncounted

log = logging.getLogger("phasectl")

SIMULATED = "it is simulated"

_TOP_LEVEL_KEY = re.compile(r"""["']?(\w+)""")
"""The start of a section, even if its colon has been forgotten."""


class UnreadableBoardError(UnsafeError, InputError):
    """The config does not say how to reach a transmitter. A command exits with 2, as for any bad input."""


class ConfigParts:
    """A config file and its `--set` flags, of which each part is read only when it is asked for."""

    def __init__(self, path: Path | None, flags: list[str]) -> None:
        self._path, self._flags = path, flags

    def read(self, key: str, kind: Any) -> Any:
        """Return what stands at a key such as `rx.board`, as this type."""
        return Converter(KINDS).convert(self._node(key), kind, key)

    def has(self, key: str) -> bool:
        return self._node(key).value is not None

    def unknown_keys(self, key: str, kind: type[Struct]) -> list[str]:
        """Return the keys of this section that its type does not have."""
        value = self._node(key).value
        return [name for name in value if name not in kind.__struct_encode_fields__] if isinstance(value, dict) else []

    def unknown_sections(self) -> list[str]:
        text = read_text(self._path, MAX_CONFIG_BYTES) if self._path else ""
        names = [key[1] for key in map(_TOP_LEVEL_KEY.match, text.splitlines()) if key]
        return [name for name in names if name not in Config.__struct_encode_fields__]

    def array_and_board(self, prefix: str) -> Config:
        sections = {name: self._node(prefix + name) for name in ("array", "board")}
        return config_from(Node(sections, sections["board"].where))[0]

    def _node(self, key: str) -> Node:
        names = key.split(".")
        flags = [flag for flag in self._flags if _concerns(flag, names)]
        node = overridden(self._parse(names[0]), parse_flags(flags))
        for name in names:
            node = (
                node.value.get(name, Node(None, node.where)) if isinstance(node.value, dict) else Node(None, node.where)
            )
        return node

    def _parse(self, section: str) -> Node:
        if self._path is None:
            return Node(None, "the defaults")
        text = read_text(self._path, MAX_CONFIG_BYTES)
        parse = partial(parse_yaml, source=str(self._path), folder=str(self._path.parent))
        try:
            return parse(text)
        except InputError:
            if ":" not in text or text.lstrip().startswith("{"):
                raise
            return parse(_only_section(text, section))


def _concerns(flag: str, names: list[str]) -> bool:
    """Return whether the flag sets this key, a part of it, or a section that holds it."""
    return all(own == name for own, name in zip(flag.partition("=")[0].strip().split("."), names, strict=False))


def _only_section(text: str, section: str) -> str:
    """Blank out the other sections, one of which is not valid YAML. The lines keep their numbers."""
    lines, is_kept = [], False
    for line in text.splitlines():
        if key := _TOP_LEVEL_KEY.match(line):
            is_kept = key[1] == section
        lines.append(line if is_kept else "")
    return "\n".join(lines)


def daemon_settings(parts: ConfigParts) -> DaemonSettings:
    """Return as much of the `daemon` section as a client needs, and the defaults where even that cannot be read."""
    settings = {}
    for name in ("keys", "timeout_s"):
        try:
            if parts.has(f"daemon.{name}"):
                settings[name] = parts.read(f"daemon.{name}", DaemonSettings.__annotations__[name])
        except InputError as error:
            log.warning("going on without daemon.%s: %s", name, error)
    return DaemonSettings(**settings)


def switch_bench_off(parts: ConfigParts) -> dict[str, str]:
    """Switch off each end, whatever becomes of the other, and then stop the motor. Return each end's state in words."""
    code, states = UserCode(), {}
    failures: dict[str, PhasectlError] = {}
    for name, action in _actions(parts, code).items():
        try:
            states[name] = action()
        except InputError as error:
            failures[name] = UnreadableBoardError(f"it could not be made safe with this config: {error}")
        except PhasectlError as error:
            failures[name] = error
    if _may_have(parts, "positioner") and not _is_rehearsal(parts):
        stop_unused_motor(lambda: Turntable(parts.read("positioner", PositionerSettings), code))
    if not failures:
        return states
    if len(failures) + len(states) == 1:
        raise failures["tx"]
    text = "; ".join(f"{name}: {outcome}" for name, outcome in (*failures.items(), *states.items()))
    if all(isinstance(error, InputError) for error in failures.values()):
        raise UnreadableBoardError(text)
    raise failure_of(failures.values(), text)


def _actions(parts: ConfigParts, code: UserCode) -> dict[str, Callable[[], str]]:
    actions: dict[str, Callable[[], str]] = {"tx": partial(_switch_off_board, parts, "", code)}
    if _may_have(parts, "rx"):
        actions["rx"] = partial(_switch_off_rx, parts, code)
    elif misspelt := _misspelt_end(parts):
        actions["rx"] = partial(_refuse, f"{misspelt} describes an array, but is no section; did you mean rx?")
    return actions


def _misspelt_end(parts: ConfigParts) -> str | None:
    """Return an unknown section that has a board or a far daemon, and so may be transmitting."""
    with suppress(InputError):
        for name in parts.unknown_sections():
            if parts.has(f"{name}.board") or parts.has(f"{name}.connect"):
                return name
    return None


def _refuse(reason: str) -> NoReturn:
    raise InputError(reason)


def _switch_off_rx(parts: ConfigParts, code: UserCode) -> str:
    if not parts.has("rx.connect"):
        if not parts.has("rx.board") and (unknown := parts.unknown_keys("rx", RxSettings)):
            raise InputError(f"unknown key rx.{unknown[0]}, and neither rx.board nor rx.connect is set")
        return _switch_off_board(parts, "rx.", code)
    keys = [key for key in ("connect", "keys", "timeout_s") if parts.has(f"rx.{key}")]
    far = RxSettings(**{key: parts.read(f"rx.{key}", RxSettings.__annotations__[key]) for key in keys})
    assert far.connect is not None
    with closing(DaemonLink(far.connect, far.keys, far.timeout_s, "rx")) as link:
        is_safe, status = link.ask_safe({}), link.status()
    if status["simulated"]:
        return SIMULATED
    return str(status["safe_state"]) if is_safe else NO_SAFE_STATE


def _switch_off_board(parts: ConfigParts, prefix: str, code: UserCode) -> str:
    board = parts.read(f"{prefix}board", BoardSettings)
    if isinstance(board, SimulatedBoard) or _is_rehearsal(parts):
        return SIMULATED
    try:
        switch = BoardSwitch.of(board, partial(parts.array_and_board, prefix))
    except InputError as error:
        switch_off_uncounted(board, code, error)
        return NO_SAFE_STATE
    return switch.switch_off(code) or NO_SAFE_STATE


def may_have_real_board(parts: ConfigParts) -> bool:
    try:
        board = parts.read("board", BoardSettings)
    except InputError:
        return _may_have(parts, "board")
    return not (isinstance(board, SimulatedBoard) or _is_rehearsal(parts))


def _is_rehearsal(parts: ConfigParts) -> bool:
    try:
        return parts.has("simulation.emulate") and bool(parts.read("simulation.emulate", bool))
    except InputError:
        return False


def _may_have(parts: ConfigParts, section: str) -> bool:
    """A section that is not valid YAML is there all the same. If the board's is not either, that is the one error."""
    with suppress(InputError):
        return parts.has(section)
    with suppress(InputError):
        return parts.has("board")
    return False
