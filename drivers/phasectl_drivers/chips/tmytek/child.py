"""tlkcore in a child process under another Python, made to look like the imported package. `host.py` runs there."""

import itertools
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from enum import Enum
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ...errors import BenchError, InputError

log = logging.getLogger("phasectl.wire")

_VERSIONS = ("3.12", "3.11", "3.10", "3.9", "3.8")  # those for which tlkcore is built
_HOST = Path(__file__).with_name("host.py")
_END_TIMEOUT_S = 2.0


class ChildTlkcore:
    """Stands in for the package once `load` has returned. `python` is `board.python`, or None to search for one."""

    def __init__(self, python: str | None) -> None:
        self._python = python
        self._process: _Process | None = None

    @property
    def has_ended(self) -> bool:
        return self._process is not None and self._process.has_ended

    def load(self) -> None:
        """Start a process under the first Python that can import tlkcore."""
        failures = []
        for command in self._commands():
            self.end()
            try:
                self._process = _Process(command)
                enums = self._process.request("load")
            except (OSError, BenchError) as error:
                failures.append(f"{' '.join(command)}: {error}")
                continue
            log.debug("tlkcore runs under %s", " ".join(command))
            for name, members in enums.items():
                setattr(self, name, Enum(name, members))
            return
        self.end()
        tried = "; ".join(failures) or f"there is no Python {_VERSIONS[-1]} to {_VERSIONS[0]} on PATH"
        raise BenchError(
            f"cannot import tlkcore ({tried}); install TMYTEK's library with `pip install tlkcore` under Python "
            f"{_VERSIONS[-1]} to {_VERSIONS[0]} and name that Python in board.python, or rehearse without it by "
            "setting simulation.emulate to true"
        )

    def TLKCoreService(self, working_root: str) -> _Service:
        assert self._process is not None
        return _Service(self._process, working_root)

    def end(self) -> None:
        """End the process, and with it any call that hangs there."""
        if self._process is not None:
            self._process.end()

    def _commands(self) -> list[list[str]]:
        if self._python is None:
            usual = [[f"python{version}"] for version in _VERSIONS]
            if sys.platform == "win32":
                usual += [["py", f"-{version}"] for version in _VERSIONS]
            return [[program, *flags] for name, *flags in usual if (program := shutil.which(name))]
        if program := shutil.which(self._python):
            return [[program]]
        raise InputError(
            f"board.python: there is no program {self._python}; name the Python under which tlkcore is installed, "
            "as in python3.12 or tlk-venv/bin/python"
        )


class _Service:
    """Stands in for a TLKCoreService, whose every method it offers."""

    def __init__(self, process: _Process, working_root: str) -> None:
        self._process = process
        self.running = self._request("its start", "start", working_root)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not self._request(name, "has", name):
            raise AttributeError(f"this release of tlkcore has no {name}")
        method = partial(self._call, name)
        setattr(self, name, method)  # so that each name is asked about only once
        return method

    def _call(self, name: str, *arguments: object, **keywords: object) -> Any:
        reply = self._request(name, "call", name, arguments, keywords)
        if "code" not in reply:
            return reply["data"]
        return SimpleNamespace(RetCode=SimpleNamespace(name=reply["code"]), RetMsg=reply["text"], RetData=reply["data"])

    def _request(self, name: str, *request: Any) -> Any:
        try:
            return self._process.request(*request)
        except BenchError as error:
            raise BenchError(f"tlkcore failed in {name}: {error}") from None


class _Process:
    """One run of `host.py`. Several threads may wait for answers at once, and the deadlines are their callers' job."""

    def __init__(self, command: list[str]) -> None:
        # In a session of its own, it gets none of the signals that a terminal sends to this process.
        self._popen = subprocess.Popen(
            [*command, "-u", str(_HOST)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._ids = itertools.count()
        self._lock = threading.Lock()
        self._waiting: dict[int, Future[Any]] = {}
        self._why_ended: str | None = None
        self._last_printed = ""
        self._print_reader = threading.Thread(target=self._read_prints, name="tlkcore's prints", daemon=True)
        self._answer_reader = threading.Thread(target=self._read_answers, name="tlkcore's answers", daemon=True)
        self._print_reader.start()
        self._answer_reader.start()

    @property
    def has_ended(self) -> bool:
        return self._why_ended is not None or self._popen.poll() is not None

    def request(self, action: str, *arguments: object) -> Any:
        """Return what that method of the host returns, or raise what went wrong."""
        assert self._popen.stdin is not None
        number, answer = next(self._ids), Future[Any]()
        line = json.dumps({"id": number, "do": action, "with": arguments}, default=_enum_by_name)
        with self._lock:
            if self._why_ended is not None:
                raise BenchError(self._why_ended)
            self._waiting[number] = answer
            with suppress(OSError):  # It has died, which the reader of its answers will report.
                self._popen.stdin.write(f"{line}\n".encode())
                self._popen.stdin.flush()
        return answer.result()

    def end(self) -> None:
        self._kill()
        self._answer_reader.join(_END_TIMEOUT_S)

    def _kill(self) -> None:
        if self._popen.poll() is not None:
            return
        with suppress(OSError):
            if sys.platform == "win32":
                self._popen.kill()
            else:
                os.killpg(self._popen.pid, signal.SIGKILL)  # the whole group, since the command may be a wrapper

    def _read_prints(self) -> None:
        assert self._popen.stderr is not None
        with self._popen.stderr as prints:
            for line in prints:
                if text := " ".join(line.decode(errors="replace").split()):
                    self._last_printed = text[:200]
                    log.debug("tlkcore printed: %s", text)

    def _read_answers(self) -> None:
        assert self._popen.stdout is not None
        with self._popen.stdout as answers:
            for line in answers:
                # A wrapper or a sitecustomize can print before the host takes the pipe for itself.
                if line.startswith(b'{"id": ') and line.endswith(b"\n"):
                    self._deliver(json.loads(line, object_hook=_dictionary_from_pairs))
        self._report_end()

    def _deliver(self, answer: dict[str, Any]) -> None:
        waiting = self._waiting.pop(answer["id"])
        if "error" in answer:
            waiting.set_exception(BenchError(" ".join(answer["error"].split())[:400]))
        else:
            waiting.set_result(answer["value"])

    def _report_end(self) -> None:
        assert self._popen.stdin is not None
        status = self._popen.wait()
        self._print_reader.join(_END_TIMEOUT_S / 2)
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        last_words = f", and last printed {self._last_printed!r}" if self._last_printed else ""
        with self._lock:
            self._why_ended = f"its process {how}{last_words}"
            with suppress(OSError):
                self._popen.stdin.close()
        for waiting in self._waiting.values():
            waiting.set_exception(BenchError(self._why_ended))


def _enum_by_name(member: Enum) -> dict[str, str]:
    return {"enum": type(member).__name__, "name": member.name}


def _dictionary_from_pairs(fields: dict[str, Any]) -> dict[Any, Any]:
    return dict(fields["pairs"]) if "pairs" in fields else fields
