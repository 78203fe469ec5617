"""A newcomer's slips end in an error or a warning, never in another beam or a lost file."""

from pathlib import Path

import pytest

import phasectl
from phasectl import Bench, Client, InputError, load_config
from support import ROOT

ROW = "array.columns=4 array.rows=1 array.rf_chains=1"


def test_a_second_config_is_refused(cli):
    assert "twice" in cli("steer --az 0 -c", ROOT / "configs/paths.yaml", "-c", ROOT / "configs/paper.yaml").err


def test_setting_a_section_keeps_its_other_keys_unless_its_type_changes():
    path = ROOT / "configs/phaser-spidev.yaml"
    config = load_config(path, {"array": {"phase_bits": 4}, "board": {"type": "adar1000", "flip_columns": True}})
    assert (config.array.phase_bits, config.array.spacing, config.board.map) == (
        4,
        load_config(path).array.spacing,
        "phaser",
    )
    assert load_config(path, {"board": {"type": "simulated"}}).board.map is None


def test_a_grating_lobe_in_the_sector_is_named(cli):
    # sin(55 deg) - 1 / 0.7 = sin(-37.5 deg)
    wide = "steer --json array.spacing=[0.7,0.5] --az"
    assert "az -37.5, el +0.0" in cli(wide, "55").json["warnings"][0]
    assert cli(wide, "20").json["warnings"] == cli(wide, "55 codebook.sector.az_deg=[0,60]").json["warnings"] == []


def test_an_axis_with_one_element_cannot_be_steered(cli):
    assert "cannot steer in elevation" in cli("steer --az 30 --el 40", ROW).err


def test_a_corner_beam_points_into_its_cell_and_not_at_the_horizon():
    codebook = phasectl.design_codebook()
    assert 55 < codebook.az_deg[31] < 80 and 21 < codebook.el_deg[31] < 41


@pytest.mark.parametrize(
    ("row", "unit", "cause"), [("0,1.57,3.14,4.71", "deg", "radians?"), ("0,16,32,48", "rad", "words")]
)
def test_phases_in_another_unit_are_refused(cli, row, unit, cause):
    Path("table.csv").write_text(row)
    assert cause in cli("codebook import table.csv -o beams.json --matrix", unit, ROW).err


@pytest.mark.parametrize(
    "command",
    [
        "codebook design -o kept.json",
        "runs export -o kept.json",
        "codebook export -o kept.csv simulation.channel=paths simulation.paths=kept.csv",
    ],
)
def test_an_output_replaces_no_file_of_another_kind(cli, command):
    kept = {"kept.json": ROOT / "tests/samples/calibration-1.json", "kept.csv": ROOT / "configs/links.csv"}
    for name, source in kept.items():
        Path(name).write_bytes(source.read_bytes())
    assert "would replace" in cli(command).err
    assert all(Path(name).read_bytes() == source.read_bytes() for name, source in kept.items())


def test_init_for_a_single_row_sweeps(cli):
    assert [cli("init", ROW).status, cli("sweep -c bench.yaml").status] == [0, 0]


@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda: Bench("bench.yaml"), "load_config"),
        (lambda: phasectl.design_codebook({}), "load_config"),
        (lambda: Client(5570), "an endpoint first"),
        (lambda: load_config({"array.rows": 4}), "overrides="),
        (lambda: load_config(None, ["array.rows=4"]), "a dict"),
        (lambda: phasectl.save_codebook("beams.json", None), "takes a Codebook"),
        (lambda: phasectl.save_calibration("cal.json", None), "takes a Calibration"),
        (lambda: Bench().sweep(calibration="cal.json"), "load_calibration"),
        (lambda: Bench().steer(100), "az_deg: it must be a number of at most 90"),
    ],
)
def test_a_slip_in_python_names_the_remedy(slip, remedy):
    with pytest.raises(InputError, match=remedy):
        slip()


def test_a_codebook_cannot_change_behind_the_boards_back():
    with pytest.raises(ValueError, match="read-only"):
        phasectl.design_codebook().words[0] = 0
