"""The ways in which people move a run database while a bench is using it."""

import shutil
from pathlib import Path

from support import ROOT

RUNS, OLD = Path("lab/runs.sqlite"), Path("archive/runs.sqlite")


def move():
    RUNS.rename(OLD)


def move_to_another_disk():
    shutil.copy(RUNS, OLD)
    RUNS.unlink()


def rename_folder():
    OLD.parent.rmdir()
    RUNS.parent.rename(OLD.parent)


def replace_with_older_version():
    move()
    shutil.copy(ROOT / "tests/samples/runs-2.sqlite", RUNS)
