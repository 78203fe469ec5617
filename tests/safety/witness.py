"""A transmitter, a meter and a motor whose state is a file, so that it outlives the process that drives them."""

import json
from pathlib import Path

LAB = """
import time
from pathlib import Path

HERE = Path(__file__).parent


def note(name, state):
    draft = HERE / f"{name}.draft{time.monotonic_ns()}"
    draft.write_text(state)
    draft.replace(HERE / name)


class Board:
    def __init__(self, name="tx"):
        self.name = name
        self.check_cable()

    def check_cable(self):
        if (HERE / f"{self.name}.unplugged").exists():
            raise OSError("the cable is out")

    def set_words(self, words):
        self.check_cable()
        note(self.name, "on")
        while (HERE / "hang").exists():
            time.sleep(0.01)

    def select_beam(self, index):
        self.set_words(None)

    def make_safe(self):
        self.check_cable()
        while (HERE / "slow_to_switch_off").exists():
            note("progress", "switching off")
            time.sleep(0.01)
        note(self.name, "off")

    def is_safe(self):
        return (HERE / self.name).read_text() == "off"


class Table:
    def move_to(self, az_deg, el_deg):
        note("motor", "on")

    def position(self):
        return 0.0, 0.0

    def stop(self):
        note("motor", "off")


def read():
    return -30.0
"""
BOARD = {"type": "python", "file": "lab.py", "class": "Board", "timeout_s": 60}
TABLE = {"type": "python", "file": "lab.py", "class": "Table", "stall_s": 100, "timeout_s": 60}
BENCH = {
    "array": {"columns": 4, "rows": 1, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": 4},
    "board": BOARD,
    "receiver": {"type": "python", "file": "lab.py", "function": "read", "timeout_s": 60},
    "daemon": {"bind": "tcp://127.0.0.1:*", "timeout_s": 60},
}
BY_HAND = "switch it off by hand"


def write_bench(name="bench.yaml", extra_text="", **sections):
    Path("lab.py").write_text(LAB)
    Path(name).write_text(
        "".join(f"{key}: {json.dumps(value)}\n" for key, value in (BENCH | sections).items()) + extra_text
    )
    return name


def state(name="tx"):
    return Path(name).read_text() if Path(name).exists() else "untouched"


def leave_on(*names):
    for name in names or ["tx"]:
        Path(name).write_text("on")


def says_by_hand_first_and_once(text):
    return text.count("by hand") == 1 and text.removeprefix("error: ").removeprefix("phasectl: ").startswith(BY_HAND)
