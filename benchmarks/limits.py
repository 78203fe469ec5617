"""Run each job at the manual's limits under 4 GB of address space, and print its peak memory.

Give words to run only the jobs whose lines hold them all, as in `python benchmarks/limits.py export 128x128`.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

LIMIT_BYTES = 4_000_000_000

# Columns, rows, chains, bits and beams. Each has 2^24 words, in a shape that strains a different step.
SHAPES = [
    (128, 128, 1, 6, "[32,32]"),
    (1024, 16, 1, 16, "[1024,1]"),
    (8, 8, 64, 6, "[64,64]"),
    (128, 128, 64, 16, "[4,4]"),
    (1024, 1, 4, 2, "[4096,1]"),
]
STEERING = "--set codebook.method=steering"
JOBS = [
    *(f"codebook design -o out.json --set codebook.method={method}" for method in ("steering", "song", "hur_style")),
    *(f"codebook export -o out.{ending} {STEERING}" for ending in ("csv", "npz", "mat", "h")),
    f"codebook plot -o out.png {STEERING}",
    f"codebook evaluate --draws 8192 {STEERING}",
    f"sweep --json --set runs.file=runs.sqlite {STEERING}",
    f"sweep --json --set sounding.strategy=refine {STEERING}",
    f"sweep --dry-run {STEERING}",
]
OTHER_JOBS = [
    ((32, 32, 4, 6, "1024"), "codebook design -o out.json --set codebook.method=optimized"),
    ((128, 128, 1, 6, "64"), "codebook design -o out.json --set codebook.method=optimized"),
    ((16, 16, 64, 6, "1024"), "codebook design -o out.json --set codebook.method=optimized"),
    ((1024, 16, 1, 6, "1"), "codebook design -o out.json --set codebook.target_points=10"),
    ((1024, 1, 1, 6, "[4096,1]"), "codebook design -o out.json --set codebook.target_points=10"),
    ((128, 128, 64, 16, "[4,4]"), f"sweep --json --set sounding.strategy=hierarchical {STEERING}"),
    ((16, 8, 1, 6, "32"), "codebook evaluate --draws 1000000"),
    ((16, 8, 1, 6, "[64,62]"), f"sweep --json --set sounding.average=1000 --set simulation.snr_db=-20 {STEERING}"),
    ((128, 64, 1, 16, "32"), "calibrate --az 0 -o out.json --set simulation.snr_db=25"),
]


def run(shape, job, folder):
    columns, rows, chains, bits, beams = shape
    array = f"array={{columns: {columns}, rows: {rows}, rf_chains: {chains}, phase_bits: {bits}}}"
    started_s = time.monotonic()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", "phasectl", *job.split(), "--set", array, "--set", f"codebook.beams={beams}"],
            cwd=folder,
            env=os.environ | {"PHASECTL_CACHE_DIR": folder},
            stdout=subprocess.DEVNULL,
            stderr=errors,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (LIMIT_BYTES, LIMIT_BYTES)),
        )
        _, status, usage = os.wait4(process.pid, 0)
        errors.seek(0)
        problem = errors.read().strip().splitlines()[-1][:160] if status else ""
    return f"{usage.ru_maxrss / 1e3:5.0f} MB {time.monotonic() - started_s:4.0f} s  {problem}"


def main():
    with tempfile.TemporaryDirectory() as folder:
        for shape, job in [(shape, job) for shape in SHAPES for job in JOBS] + OTHER_JOBS:
            line = "{}x{}, {} chains, {}-bit, {} beams: ".format(*shape) + job.removesuffix(STEERING)
            if all(word in line for word in sys.argv[1:]):
                print(f"{line:120} {run(shape, job, folder)}", flush=True)


if __name__ == "__main__":
    main()
