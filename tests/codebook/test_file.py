import json
from pathlib import Path

import numpy as np
import pytest

from phasectl import InputError, design_codebook, load_codebook, save_codebook

MINIMAL = {
    "format": "phasectl-codebook",
    "version": 1,
    "array": {"columns": 2, "rows": 1, "rf_chains": 1, "phase_bits": 6},
    "beams": [{"words": [[0, 16]], "baseband": [[1.0, 0.0]]}],
}


def written(**changes):
    Path("beams.json").write_text(json.dumps(MINIMAL | changes))
    return "beams.json"


def test_a_saved_codebook_comes_back_exactly():
    codebook = design_codebook()
    save_codebook(codebook, "beams.json")
    again = load_codebook("beams.json")
    assert (again.digest, again.array, again.grid, again.design) == (
        codebook.digest,
        codebook.array,
        (8, 4),
        codebook.design,
    )
    assert np.array_equal(again.az_deg, codebook.az_deg)


def test_a_file_with_only_the_required_fields_loads_and_sweeps(cli):
    codebook = load_codebook(written())
    assert (codebook.az_deg[0], codebook.el_deg[0]) == pytest.approx((30, 0))  # a quarter turn a half wavelength
    assert cli("sweep --json codebook.file=beams.json").json["words"] == [[0, 16]]


def test_fewer_bits_than_the_array_keeps_the_phases(cli):
    written()
    array = "array.columns=2 array.rows=1 array.rf_chains=1 codebook.file=beams.json"
    assert cli("sweep --json array.phase_bits=8", array).json["words"] == [[0, 64]]


@pytest.mark.parametrize("key", ["columns=4", "rows=2", "rf_chains=2", "phase_bits=4", "spacing=[0.6,0.5]"])
def test_a_codebook_for_another_array_is_refused(cli, key):
    written(array=MINIMAL["array"] | {"spacing": [0.5, 0.5]})
    ran = cli("sweep array.columns=2 array.rows=1 array.rf_chains=1 codebook.file=beams.json", f"array.{key}")
    assert ran.status == 2
    assert f"array.{key.split('=')[0]}" in ran.err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3}, "upgrade phasectl"),
        ({"format": "other"}, "not a phasectl-codebook"),
        ({"beams": []}, "length >= 1"),
        ({"beams": [{"words": [[0, 64]], "baseband": [[1, 0]]}]}, "element 1: the word 64 does not fit in 6 bits"),
        ({"beams": [{"words": [[0, 1.5]], "baseband": [[1, 0]]}]}, "Expected `int`"),
        ({"beams": [{"words": [[0]], "baseband": [[1, 0]]}]}, "1 lists of 2"),
        ({"beams": [{"words": [[0, 1]], "baseband": [[0, 0]]}]}, "weights are zero"),
        ({"array": {"columns": 2}}, "array.rows is missing"),
        ({"grid": [2, 2]}, "does not match"),
    ],
)
def test_a_bad_file_names_its_fault(changes, cause):
    with pytest.raises(InputError, match=rf"beams\.json: .*{cause}"):
        load_codebook(written(**changes))


def test_a_failed_write_leaves_the_old_file(mocker):
    written()
    mocker.patch("os.fsync", side_effect=OSError(28, "No space left on device"))
    codebook = load_codebook("beams.json")
    with pytest.raises(InputError, match="no space left"):
        save_codebook(codebook, "beams.json")
    assert json.loads(Path("beams.json").read_text()) == MINIMAL
    assert [path.name for path in Path().iterdir()] == ["beams.json"]


def test_show_prints_a_beams_words(cli):
    assert cli("codebook show --beam 0", written()).out.splitlines()[-1].split() == ["0", "16"]
    assert cli("codebook show --beam 1", written()).status == 2
