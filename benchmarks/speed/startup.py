"""Whole commands, against the imports that no such program can avoid."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import medians_s, slower


def command(*words):
    return partial(subprocess.run, words, check=True, capture_output=True)


def measure():
    program = Path(sys.executable).with_name("phasectl")
    commands = [
        command(sys.executable, "-c", "import numpy, zmq"),
        command(program, "--help"),
        command(program, "sweep"),
    ]
    medians_s(1, *commands)  # fills the caches of byte code and of the codebook
    baseline_s, help_s, sweep_s = medians_s(21, *commands)
    slower("`phasectl --help`", help_s, baseline_s, 0.8)
    slower("`phasectl sweep`, codebook cached", sweep_s, baseline_s, 2.8)
