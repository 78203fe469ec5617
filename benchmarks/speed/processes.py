"""Far ends as processes, and a bench that talks to them."""

import subprocess
import sys
from pathlib import Path

from phasectl import Bench, load_config


def start(stack, *words):
    """The first line that it prints."""
    process = stack.enter_context(subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, text=True))
    stack.callback(process.terminate)
    return process.stdout.readline().strip()


def far_end(stack, name):
    return start(stack, Path(__file__).with_name("far_ends.py"), name)


def bench_on(port, receiver, baseband=None, codebook=None, runs_file=None):
    """16x8, with four chains if it has a baseband."""
    settings = {
        "array.rf_chains": 4 if baseband else 1,
        "codebook": codebook,
        "board": {"type": "shift_register", "word_bits": 6, "bridge": {"type": "phasectl", "port": port}},
        "receiver": {"type": "zmq", "endpoint": receiver},
        "baseband": baseband and {"type": "zmq", "endpoint": baseband},
        "sounding.resound_ratio": 1,
        "sounding.verify": False,  # These far ends hear no array. The part `check` has the cost of the check.
        "runs.file": runs_file,
    }
    return Bench(load_config(None, settings))
