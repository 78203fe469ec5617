"""Soak the link and the daemon: `python benchmarks/soak link` or `page`. Linux only, and far too long for CI."""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

parser = argparse.ArgumentParser(prog="python benchmarks/soak", description=__doc__)
parser.add_argument("part", choices=("link", "page"))
parser.add_argument("--beams", type=int, default=1_000_000, help="how many beams to latch")
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
os.environ["OPENBLAS_NUM_THREADS"] = "1"
with tempfile.TemporaryDirectory() as folder:
    os.environ["PHASECTL_CACHE_DIR"] = folder
    has_passed = importlib.import_module(arguments.part).soak(arguments.beams, arguments.seed, Path(folder))
sys.exit(not has_passed)
