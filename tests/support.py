"""Helpers for the tests. The maths here is written from the conventions, and shares no code with phasectl."""

import contextlib
import functools
import itertools
import os
import re
import shutil
import socket
import subprocess
import threading
import time
from collections import UserString
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
ANY_PORT = "tcp://127.0.0.1:*"
SIM_ON_ANY_PORTS = f"simulation.board_port=0 simulation.air={ANY_PORT} simulation.baseband={ANY_PORT}"


class Whole(UserString):
    """One command-line argument, spaces and all."""


class Gate:
    """A receiver that stalls until it is let go."""

    def __init__(self):
        self.entered, self.go = threading.Event(), threading.Event()

    def __call__(self):
        self.entered.set()
        self.go.wait(100)
        return 0.0

    def close(self):
        self.go.set()


def simulation(bench):
    """The emulated chips and the air behind a simulated bench."""
    return bench._controller._ends.tx.devices.world


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the outside data {name} is not beside this checkout")
    return path


def response(columns, rows, az_deg, el_deg, spacing=(0.5, 0.5)):
    az, el = np.radians(az_deg), np.radians(el_deg)
    column, row = np.divmod(np.arange(columns * rows), rows)
    lag = column * spacing[0] * np.sin(az) * np.cos(el) + row * spacing[1] * np.sin(el)
    return np.exp(2j * np.pi * lag) / np.sqrt(columns * rows)


def weights_of(beam, bits):
    """c = F v of a beam as JSON gives it."""
    words = np.array(beam["words"])
    analog = np.exp(2j * np.pi * words.T / 2**bits) / np.sqrt(words.shape[1])
    return analog @ np.array([complex(*pair) for pair in beam["baseband"]])


def blocks(page, language=r"\w+"):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def example(page, marker):
    """The fenced block of a page that holds this text."""
    return next(block for block in blocks(page) if marker in block)


def need(present, what):
    """CI installs everything, so there a missing tool is a failure and not a skip."""
    if not present:
        (pytest.fail if os.environ.get("PHASECTL_TEST_ALL_TOOLS") else pytest.skip)(f"needs {what}")


# Each process has a block of its own, below the ports that the system may give to any other socket at any moment.
_PORTS = (10_000 + 100 * (os.getpid() % 220) + count % 100 for count in itertools.count())


def free_port():
    for port in itertools.islice(_PORTS, 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("every port of this process's block is in use")


def until(condition, timeout_s=60):
    end_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < end_s, "the condition never came true"
        time.sleep(0.005)
    return value


@functools.cache
def gnuradio_python():
    """The system's Python, since GNU Radio cannot be installed with pip."""
    python = shutil.which("python3", path="/usr/bin")
    is_there = python and not subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    need(is_there, "GNU Radio in the system's Python")
    return python
