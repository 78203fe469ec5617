"""Print the tables of docs/library.md: `python benchmarks/stored_labs [USERS]`. It takes about five minutes."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command sets it
sys.path.append(str(Path(__file__).resolve().parents[1]))
from stored_labs.trials import LIBRARIES, table_row

UPDATES_A_USER = 10


def main(users=300):
    searches = [(name, library, users, "sweep") for name in ("router", "street") for library in LIBRARIES]
    searches += [(name, "right", users, "sweep") for name in ("rough router", "rough street")]
    drives = [
        (name, library, UPDATES_A_USER * users, "track")
        for name in ("street", "rough street")
        for library in ("none", "right")
    ]
    drives.append(("street", "beams renumbered", UPDATES_A_USER * users, "track"))
    with ProcessPoolExecutor() as pool:
        for cases, more in ((searches, ""), (drives, " Most wrong in a row |")):
            header = f"| Set | Library | Probes | Mean loss | Silently wrong | Right but warned |{more}"
            print(header, "|---" * (header.count("|") - 1) + "|", sep="\n")
            for line in pool.map(table_row, *zip(*cases, strict=True)):
                print(line, flush=True)
            print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
