import compileall
import contextlib
import copy
import gc
import itertools
import json
import os
import pickle
import re
import subprocess
import sys
import threading
import warnings
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import msgspec
import pytest
from hypothesis import settings

from firmware_rig import avr_command, build_avr, build_native
from phasectl import Bench, Client, load_config
from phasectl.cli.main import run
from phasectl.daemon.server import Daemon
from phasectl.model.grid_shapes import grid_shapes
from phasectl.sounding.strategies.beam_tree import beam_tree
from support import ANY_PORT, ROOT, until
from virtual_time import VirtualClock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers share the cores
# Otherwise glibc hands each large array's pages back to the kernel, and the next one faults them in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(128 << 20))
os.environ["PHASECTL_DEBUG"] = "1"  # a fault of ours must fail a test, and not pass for a clear error
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

PATIENT = {"daemon.timeout_s": 60}

# The workers are dealt the tests in order. These go first, so that none is left with a long one at the end.
LONGEST_FIRST = [
    "test_methods",
    "test_in_a_browser",
    "test_scan",
    "test_adaptive",
    "test_sweep",
    "test_docs",
    "test_far_end",
]


def pytest_configure(config):
    gc.set_threshold(50_000)  # as the command does
    if not hasattr(config, "workerinput"):
        # Under PYTHONDONTWRITEBYTECODE, every process that a test starts would compile the product again.
        for package in ("phasectl", "drivers/phasectl_drivers"):
            compileall.compile_dir(ROOT / package, quiet=2)


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session")
def run_folder(request, tmp_path_factory):
    """A folder that is new for this run, and that all of its workers share."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if hasattr(request.config, "workerinput") else own


@pytest.fixture(autouse=True, scope="session")
def _own_cache(run_folder):
    os.environ["PHASECTL_CACHE_DIR"] = str(run_folder / "designs")


def remembered(function):
    """Work a pure function out once for each distinct input. Each caller gets its own copy of the result."""
    results = {}

    def call(*arguments):
        key = msgspec.msgpack.encode(arguments, enc_hook=pickle.dumps)
        if key not in results:
            results[key] = function(*arguments)
        return copy.deepcopy(results[key])

    return call


@pytest.fixture(autouse=True, scope="session")
def _shared_results():
    """Dozens of tests need the wide beams or the beam shapes of the same few codebooks, at up to a second each."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasectl.sounding.strategies.hierarchical.beam_tree", remembered(beam_tree))
        patch.setattr("phasectl.model.shapes.grid_shapes", remembered(grid_shapes))
        yield


@pytest.fixture
def short_designs(monkeypatch, run_folder):
    """A small budget for `optimized`. The cache's key leaves the budget out, so these designs are kept apart."""
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e9)
    monkeypatch.setenv("PHASECTL_CACHE_DIR", str(run_folder / "short-designs"))


@pytest.fixture
def virtual_clock(monkeypatch):
    """For a test whose result would otherwise depend on how long this computer takes over each probe."""
    return VirtualClock().hand_to_every_bench(monkeypatch)


@pytest.fixture
def counted_deadlines(monkeypatch):
    """For short deadlines on a device in memory. Each look at one takes 50 us, so a pause of the computer ends none."""
    looks = itertools.count()
    monkeypatch.setattr("phasectl_drivers.deadline.time", SimpleNamespace(monotonic=lambda: 50e-6 * next(looks)))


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


@contextlib.contextmanager
def locked(path):
    def take():
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            return True

    until(take, timeout_s=200)
    try:
        yield
    finally:
        path.rmdir()


@pytest.fixture(scope="session")
def built(run_folder, tmp_path_factory):
    """The folder of a named build, which one worker makes while any others wait."""

    def folder_of(name, build):
        with locked(run_folder / f"{name}.lock"):
            if not (run_folder / name).exists():
                draft = tmp_path_factory.mktemp(name)
                build(draft)
                draft.rename(run_folder / name)
        return run_folder / name

    return folder_of


@pytest.fixture(scope="session")
def native_firmware(built):
    return built("native-firmware", build_native) / "native"


@pytest.fixture(scope="session")
def avr_firmware(built):
    """The command that runs the sketch, built for this many decoder bits."""
    return lambda bits: avr_command(built(f"avr-{bits}-bits", lambda folder: build_avr(folder, bits)), bits)


@pytest.fixture
def no_libiio(monkeypatch):
    """Lets the real pyadi-iio load without the C library, which the emulated context stands in for."""
    monkeypatch.setitem(sys.modules, "iio", mock.MagicMock(version=(0, 25, "")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("adi")


@pytest.fixture
def daemon(cleanup):
    """Start a daemon on a thread."""

    def start(overrides=None, receiver=None):
        config = load_config(None, {"daemon.bind": ANY_PORT, "runs.file": "runs.sqlite"} | (overrides or {}))
        bench = cleanup(Bench(config, receiver=receiver))
        served = cleanup(Daemon(bench._controller, config))
        thread = threading.Thread(target=served.serve)
        thread.start()
        cleanup(SimpleNamespace(close=lambda: (served.stop(), thread.join())))
        served.bench = bench
        served.client = lambda more=PATIENT, **options: cleanup(
            Client(served.endpoint, load_config(None, more), **options)
        )
        return served

    return start
