"""Exports, and a lab's own tables."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from phasectl import design_codebook, load_codebook

PAIR = "array.columns=2 array.rows=1 array.rf_chains=1"


@pytest.mark.parametrize("sense", ["lag", "lead"])
def test_csv_goes_out_and_comes_back(cli, sense):
    codebook = design_codebook()
    cli(f"codebook export -o beams.csv --phase-sense {sense}")
    beam, chain, element, column, row, word, degrees = np.loadtxt(
        "beams.csv", delimiter=",", skiprows=1, usecols=range(7)
    )[1000]
    assert (beam, chain, element, column, row) == (1, 3, 104, 13, 0)
    assert word == (1 if sense == "lag" else -1) * codebook.words[1, 3, 104] % 64 == degrees / 5.625
    assert cli("codebook import beams.csv -o beams.json --json").json["codebook"] == codebook.digest


@pytest.mark.parametrize(("name", "load"), [("beams.npz", np.load), ("beams.mat", loadmat)])
def test_arrays_for_numpy_and_matlab(cli, name, load):
    cli("codebook export -o", name)
    with Path(name).open("rb") as file:
        saved = dict(load(file))
    weights = np.einsum("bn,bnm->bm", saved["baseband"], np.exp(1j * np.radians(saved["phase_deg"]))) / np.sqrt(128)
    assert weights == pytest.approx(design_codebook().weights)
    assert np.array_equal(saved["words"], design_codebook().words)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_c_header_compiles(cli):
    cli("codebook export -o beams.h")
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "beams.h"\n'
        'int main(void) { printf("%d %f", phasectl_words[9][2][77], phasectl_baseband[9][1][1]); }'
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c", "-o", "main"], check=True)
    word, imaginary = subprocess.check_output(["./main"]).split()
    codebook = design_codebook()
    assert (int(word), float(imaginary)) == pytest.approx(
        (codebook.words[9, 2, 77], codebook.baseband[9, 1].imag), abs=1e-5
    )


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("beam,element,word\n1,1,48\n0,0,0\n0,1,16\n1,0,0\n", ""),
        ("Beam;Column;Row;Phase (deg)\n0;0;0;0\n0;1;0;90,5\n1;0;0;359\n1;1;0;-90\n", ""),
        ("beam,element,phase_deg\n0,0,0\n0,1,-90\n1,0,0\n1,1,90\n", "--phase-sense lead"),
        ("0,16\n0,48\n", "--matrix words"),
        ("Our table\nleft;right\n0;90,0\n0;270,0\n", "--matrix deg"),
        ("0 1.5708\n0  -1.5708\n", "--matrix rad"),
    ],
)
def test_a_labs_table_imports(cli, text, flags):
    Path("lab.csv").write_text(text)
    assert cli("codebook import lab.csv -o beams.json", PAIR, flags).err == ""
    codebook = load_codebook("beams.json")
    assert codebook.words.tolist() == [[[0, 16]], [[0, 48]]]
    assert codebook.az_deg == pytest.approx([30, -30])


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("beam,element,word\n0,0,0\n", "", "beam 0, chain 0, element 1 is missing"),
        ("beam,element,word\n1,0,0\n1,1,0\n", "", "indices start at 0"),
        ("beam,element,word\n0,0,0\n0,1,0\n0,1,5\n", "", "lab.csv:4: beam 0, chain 0, element 1 is repeated"),
        ("beam,element,word\n0,1,0\n0,2,0\n", "", "lab.csv:3: element is 2, outside 0 to 1"),
        ("beam,element,word\n0,0,0\n0,1,64\n", "", "word is 64, outside 0 to 63"),
        ("beam,element,word,phase_deg\n0,0,0,0\n0,1,4,90\n", "", "check array.phase_bits"),
        ("beam,element,word\n0,0,0\n0,1,0\n", "array.rf_chains=2", "baseband_re"),
        ("0,16\n0,48\n", "", "--matrix"),
        ("0,0,16\n5,0,48\n7,0,8\n9,0,8\n", "--matrix words", "3 cells where 2"),
    ],
)
def test_a_bad_table_is_refused(cli, text, flags, cause):
    Path("lab.csv").write_text(text)
    ran = cli("codebook import lab.csv -o beams.json", PAIR, flags)
    assert (ran.status, Path("beams.json").exists()) == (2, False)
    assert cause in ran.err
