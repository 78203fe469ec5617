"""Print the tables of docs/performance.md: `python benchmarks/speed [PART...]`. POSIX only, and a few minutes."""

import importlib
import os
import sys
import tempfile

PARTS = (
    "search",
    "probe",
    "recording",
    "adaptive",
    "library",
    "check",
    "link",
    "burst",
    "startup",
    "patterns",
    "scaling",
)

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it, and for every baseline too
if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"no part is called {unknown.pop()}; the parts are {', '.join(PARTS)}")
with tempfile.TemporaryDirectory() as folder:
    os.environ["PHASECTL_CACHE_DIR"] = folder
    os.environ["PYTHONPYCACHEPREFIX"] = folder  # an installed program has its byte code
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.chdir(folder)
    print("| Work | Ours | Baseline | Ratio | Target |\n|---|---|---|---|---|")
    for part in sorted(sys.argv[1:] or PARTS, key=PARTS.index):
        importlib.import_module(part).measure()
