"""An export says when its words include a calibration, and such words are never corrected again."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from phasectl import Bench, load_codebook, load_config
from phasectl.bench.operations.dry_run import dry_run

LINE = "array.columns=4 array.rows=1 array.rf_chains=1 array.phase_bits=3 codebook.method=steering codebook.beams=2"
CORRECTED = [[[0, 5, 2, 5]], [[0, 1, 2, 1]]]  # The beams are 0, 6, 4, 2 and 0, 2, 4, 6, less the errors' 0, 1, 2, 5.


@pytest.fixture
def export(cli):
    Path("errors.csv").write_text("element,lag_deg\n0,0\n1,45\n2,90\n3,225\n")
    Path("other.csv").write_text("element,lag_deg\n0,0\n1,180\n2,45\n3,90\n")
    return lambda name, flags="": cli(f"codebook export -o {name} calibration.file=errors.csv {flags}", LINE)


@pytest.fixture
def digest(export):
    return export("beams.csv", "--json").json["calibration"]


def test_the_screen_says_so(cli, export, digest):
    assert f"its words include calibration {digest}, from" in export("beams.h").out
    assert digest == cli("steer --az 0 --json --calibration errors.csv", LINE).json["calibration"]
    assert cli("codebook export -o plain.h --json", LINE).json["calibration"] is None
    assert "calibr" not in Path("plain.h").read_text().lower()


def test_a_csv_gains_a_last_column(cli, digest):
    cli("codebook export -o plain.csv", LINE)
    plain, marked = (Path(name).read_text().splitlines() for name in ("plain.csv", "beams.csv"))
    assert plain[0] == "beam,chain,element,column,row,word,phase_deg,baseband_re,baseband_im,az_deg,el_deg,phase_sense"
    assert marked[0] == f"{plain[0]},calibration" and len(marked) == len(plain)
    assert all(line.endswith(f",lag,included:{digest}") for line in marked[1:])


@pytest.mark.parametrize(("name", "load"), [("beams.npz", np.load), ("beams.mat", loadmat)])
def test_arrays_gain_a_variable(export, digest, name, load):
    export(name)
    with Path(name).open("rb") as file:
        saved = dict(load(file))
    assert (saved["calibration"].item(), saved["words"].tolist()) == (digest, CORRECTED)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_a_header_gains_a_macro(export, digest):
    export("beams.h")
    Path("main.c").write_text('#include <stdio.h>\n#include "beams.h"\nint main(void) { puts(PHASECTL_CALIBRATION); }')
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c", "-o", "main"], check=True)
    assert subprocess.check_output(["./main"], text=True).strip() == digest


@pytest.mark.parametrize("sense", ["lag", "lead"])
@pytest.mark.parametrize(("name", "flags"), [("beams.csv", ""), ("beams.h", "--matrix words")])
def test_an_export_comes_back_marked_and_labelled(cli, export, digest, name, flags, sense):
    export(name, f"--phase-sense {sense}")
    assert cli(f"codebook import {name} -o back.json --json {flags}", LINE).json["warning_codes"] == [
        "calibrated_words"
    ]
    back = load_codebook("back.json")
    assert (back.words.tolist(), back.calibration_digest) == (CORRECTED, digest)
    assert back.az_deg == pytest.approx([-30, 30])


@pytest.mark.parametrize(
    ("errors", "which"), [("errors.csv", "this calibration"), ("other.csv", "another calibration")]
)
def test_such_words_are_not_corrected_again(cli, digest, errors, which):
    cli("codebook import beams.csv -o back.json", LINE)
    swept = cli(f"sweep --json codebook.file=back.json --calibration {errors}", LINE).json
    assert swept["words"] == CORRECTED[swept["beam"]] and "already_calibrated" in swept["warning_codes"]

    again = cli(f"codebook export back.json -o again.npz --json --calibration {errors}", LINE)
    assert (again.json["calibration"], f"already include {which}" in again.err) == (digest, True)
    with np.load("again.npz") as saved:
        assert saved["words"].tolist() == CORRECTED

    keys = dict(pair.split("=") for pair in LINE.split())
    keys = {key: int(value) if value.isdigit() else value for key, value in keys.items()}
    with Bench(load_config(None, keys | {"calibration.file": errors})) as bench:
        bench.load_codebook(load_codebook("back.json"))
        selected = bench.select(1)
    assert selected.words == CORRECTED[1] and "already_calibrated" in selected.warning_codes

    warnings = []
    dry_run(load_config(None, keys | {"calibration.file": errors, "codebook.file": "back.json"}), None, warnings.extend)
    assert "already_calibrated" in [warning.code for warning in warnings]


def test_the_mark_outlives_another_export_with_no_calibration(cli, digest):
    cli("codebook import beams.csv -o back.json", LINE)
    assert digest in cli("codebook export back.json -o again.csv", LINE).out
    assert Path("again.csv").read_text() == Path("beams.csv").read_text()


def test_rows_that_disagree_are_refused_and_a_labs_own_column_is_no_mark(cli, digest):
    text = Path("beams.csv").read_text()
    Path("mixed.csv").write_text(text.replace(f"included:{digest}", "none", 1))
    assert "mixed.csv:2: other rows include calibration" in cli("codebook import mixed.csv -o back.json", LINE).err
    Path("own.csv").write_text(text.replace(f"included:{digest}", "none"))
    assert "calibration" not in cli("codebook import own.csv -o back.json --json", LINE).json["design"]
