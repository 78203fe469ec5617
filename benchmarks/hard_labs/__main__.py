"""Sweep in every hard lab and print the tables: `python benchmarks/hard_labs`. It exits 1 if a floor is missed."""

import argparse
import os
import sys
import tempfile
from functools import partial
from itertools import groupby
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it
sys.path += [str(Path(__file__).resolve().parents[2] / folder) for folder in ("benchmarks", "tests")]
from hard_labs.labs import LABS
from hard_labs.table import cell_names, lab_table, measure, summary_table, time_table
from hard_labs.trials import COLUMNS


def some_of(known):
    def names(text):
        chosen = list(dict.fromkeys(text.split(",")))
        if unknown := [name for name in chosen if name not in known]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(known)}")
        return chosen

    return names


def at_least(least):
    def whole_number(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"it must be at least {least}")
        return int(text)

    return whole_number


def measure_all(names, sweeps, seed, jobs):
    """Yield each cell in order."""
    work = (partial(measure, sweeps=sweeps, seed=seed), *zip(*names, strict=True))
    if jobs == 1:
        yield from map(*work, strict=True)
        return
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(*work)


def main():
    parser = argparse.ArgumentParser(prog="python benchmarks/hard_labs", description=__doc__)
    parser.add_argument("--sweeps", type=at_least(1), default=100, help="sweeps in each cell (100)")
    parser.add_argument("--labs", type=some_of(LABS), default=list(LABS), help=", ".join(LABS))
    parser.add_argument("--columns", type=some_of(COLUMNS), default=list(COLUMNS), help=", ".join(COLUMNS))
    parser.add_argument("--seed", type=at_least(0), default=0, help="another seed gives other rooms (0)")
    parser.add_argument("--jobs", type=at_least(1), default=1, help="processes to use (1)")
    options = parser.parse_args()
    names = cell_names(options.labs, options.columns)
    if not names:
        parser.error("none of these columns makes sense in these labs")

    cells = []
    with tempfile.TemporaryDirectory() as folder:
        os.environ.setdefault("PHASECTL_CACHE_DIR", folder)
        for cell in measure_all(names, options.sweeps, options.seed, options.jobs):
            cells.append(cell)
            progress = f"{len(cells)} of {len(names)} cells: {cell.lab}, {cell.column}"
            print(f"{progress:<70}", end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr)
    print(file=sys.stderr)

    for _, own in groupby(cells, key=lambda cell: cell.lab):
        print(lab_table(list(own)), end="\n\n")
    print(summary_table(cells), end="\n\n")
    print(time_table(cells), end="\n\n")
    missed = [f"- {miss}" for cell in cells for miss in cell.missed_floors()]
    print("## Floors\n", *(missed or ["Every cell meets its floors."]), sep="\n")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
