import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings

from phasectl.cli.main import run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers share the cores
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
    return [str(part) for word in words for part in (("--set", word) if "=" in str(word) else (word,))]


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
