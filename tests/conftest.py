import functools
import json
import os
import re
import subprocess
import sys
import warnings
from typing import NamedTuple
from unittest import mock

import pytest
from hypothesis import settings

from firmware_rig import build_avr, build_native
from phasectl.cli.main import run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers share the cores
os.environ["PHASECTL_DEBUG"] = "1"  # a fault of ours must fail a test, and not pass for a clear error
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    os.environ["PHASECTL_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def objects(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (only,) = self.objects
        return only


def flags(arguments):
    """Words with an equals sign are overrides."""
    words = [word for argument in arguments for word in (argument.split() if isinstance(argument, str) else [argument])]
    return [str(part) for word in words for part in (("--set", word) if re.match(r"[\w.]+=", str(word)) else (word,))]


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def call(*arguments):
        capsys.readouterr()
        return Ran(run(flags(arguments)), *capsys.readouterr())

    return call


@pytest.fixture
def spawn():
    """Start a command, or a script, as a process that ends with the test."""
    processes = []

    def start(*arguments, script=None):
        program = ["-c", script] if script else ["-m", "phasectl"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([sys.executable, *program, *flags(arguments)], **pipes))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def service(spawn):
    """Start a service and return the process and the addresses that it announces."""

    def start(*arguments):
        process = spawn(*arguments, "--json")
        line = process.stdout.readline()
        assert line, process.communicate()[1]
        return process, json.loads(line)

    return start


@pytest.fixture
def cleanup():
    """Close what is passed in when the test ends."""
    opened = []
    yield lambda thing: opened.append(thing) or thing
    for thing in reversed(opened):
        thing.close()


@pytest.fixture(scope="session")
def native_firmware(tmp_path_factory):
    return build_native(tmp_path_factory.mktemp("native"))


@pytest.fixture(scope="session")
def avr_firmware(tmp_path_factory):
    """The command that runs the sketch, built for this many decoder bits."""
    return functools.cache(lambda decoder_bits: build_avr(tmp_path_factory.mktemp("avr"), decoder_bits))


@pytest.fixture
def no_libiio(monkeypatch):
    """Lets the real pyadi-iio load without the C library, which the emulated context stands in for."""
    monkeypatch.setitem(sys.modules, "iio", mock.MagicMock(version=(0, 25, "")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("adi")
