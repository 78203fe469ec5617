"""What the tests of experiments share."""

import csv
import json
from pathlib import Path

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
RUN = "experiment plan.yaml -o out.csv"
ALONE = f"{RUN} --workers 1"

# A transmitter and a meter that write down what happens to them. The meter hears beam 2 best.
LAB = """
from pathlib import Path

HERE = Path(__file__).parent
beam = None


def note(event):
    with (HERE / "events").open("a") as file:
        print(event, file=file)


class Mute:
    def __init__(self, name="a"):
        note(f"open {name}")

    def select_beam(self, index):
        global beam
        if (HERE / "events").read_text().splitlines()[-1] != "on":
            note("on")
        beam = index


class Board(Mute):
    def make_safe(self):
        note("off")


def read():
    with (HERE / "readings").open("a") as file:
        file.write(".")
        if (HERE / "last_reading").exists() and file.tell() > int((HERE / "last_reading").read_text()):
            raise OSError("the cable is out")
    return -30.0 if beam == 2 else -60.0 - beam
"""
REAL = {
    "codebook": {"method": "stored", "beams": 4},
    "board": {"type": "python", "file": "lab.py", "class": "Board", "timeout_s": 60},
    "receiver": {"type": "python", "file": "lab.py", "function": "read", "timeout_s": 60},
}


def write_plan(vary, bench=ROW, **keys):
    Path("lab.py").write_text(LAB)
    Path("bench.yaml").write_text(json.dumps(bench))
    Path("plan.yaml").write_text(json.dumps({"config": "bench.yaml", "vary": vary, **keys}))


def table(path="out.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def timeless(path="out.csv"):
    return [{name: cell for name, cell in row.items() if not name.endswith("_s")} for row in table(path)]


def events():
    return Path("events").read_text().splitlines() if Path("events").exists() else []
