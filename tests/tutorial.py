"""Follows docs/tutorial.md as a reader would. Run this file to put today's output into the page."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/tutorial.md"
BLOCK = re.compile(r"^```(yaml|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def followed(page, run):
    """Return the page with the output of each `$` command as `run` gives it. A YAML block is saved under its title."""

    def follow(block):
        if block[1] == "yaml":
            Path(block[2].splitlines()[0].removeprefix("# ")).write_text(block[2])
            return block[0]
        shown = ""
        for command in re.findall(r"(?m)^\$ (.*)", block[2]):
            words, _, first_lines = command.partition(" | head -")
            lines = run(shlex.split(words)[1:]).splitlines()[: int(first_lines) if first_lines else None]
            shown += f"$ {command}\n" + "".join(f"{line.rstrip()}\n" for line in lines)
        return f"```console\n{shown}```"

    return BLOCK.sub(follow, page)


def steady(page):
    """Leave out what differs from one machine or run to the next."""
    page = re.sub(r"(?m)^(ok +ports).*", r"\1", page)
    return re.sub(r"[\d.]+ ms|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "TIME", page)


def run_in_a_process(words):
    command = [sys.executable, "-m", "phasectl", *words]
    output = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    return re.sub(r"(?m)^(ok +ports +).*", r"\1no serial ports", output.stdout + output.stderr)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        PAGE.write_text(followed(PAGE.read_text(encoding="utf-8"), run_in_a_process), encoding="utf-8")
