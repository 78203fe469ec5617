"""Pattern scans on the simulated turntable, against array factors worked out here."""

import csv
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from phasectl import Bench, BenchError, InputError, design_codebook, load_config
from support import ANY_PORT, ROOT, example, response, simulation, weights_of

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
QUIET = ROW | {"simulation.snr_db": 60}
CUT = range(-60, 61, 2)


def rows_of(path):
    return [
        {key: float(cell or "nan") for key, cell in row.items()}
        for row in csv.DictReader(Path(path).read_text().splitlines())
    ]


def test_a_grid_is_the_array_factor_of_each_chosen_beam(cli):
    settings = {"array": {"columns": 4, "rows": 4}, "codebook": {"method": "steering", "beams": [2, 2]}}
    Path("bench.yaml").write_text(str(settings | {"simulation": {"snr_db": 100, "channel": "fixed"}}))
    assert cli("pattern -c bench.yaml --az -50:50:20 --el -10:15:10 --beams 1,2 -o out.csv --plot out.png").status == 0
    weights, rows = design_codebook(load_config("bench.yaml")).weights, rows_of("out.csv")
    assert len(rows) == 2 * 6 * 4 and {row["el_deg"] for row in rows} == {-10, 0, 10, 15}
    for row in rows:
        field = 4 * np.vdot(response(4, 4, row["az_deg"], row["el_deg"]), weights[int(row["beam"])])
        assert 10 ** (row["power_db"] / 20 - 5) == pytest.approx(abs(field), abs=1e-3)
    assert not Path("out.csv.progress").exists()


def test_the_table_has_the_textbook_figures_of_a_uniform_row():
    with Bench(load_config(None, QUIET | {"codebook": {"method": "steering", "beams": 1}})) as bench:
        scan = bench.pattern(CUT)
    (beam,) = scan.beams
    assert (beam.az_deg, beam.az_error_deg, beam.az_beamwidth_deg, beam.sidelobe_db) == pytest.approx(
        (0, 0, 12.8, -12.8), abs=0.2
    )
    assert (scan.warnings, scan.coverage_db["best"]) == ([], pytest.approx(60 + 10 * np.log10(8), abs=0.05))


def test_a_mirrored_array_is_called_out():
    with Bench(load_config(None, QUIET | {"simulation.wired.flip_columns": True})) as bench:
        scan = bench.pattern(CUT)
    assert scan.warning_codes == ["mirrored"] and "flip_columns" in scan.warnings[0]


def test_an_interrupted_scan_goes_on_with_nothing_lost_and_reports_drift():
    visited = []

    def read(request, level_db=0.0, fails_at=None):
        if len(visited) == fails_at:
            raise OSError("the cable is out")
        visited.append(request["beam"])
        return level_db

    config = load_config(None, ROW | {"positioner.type": "simulated"})
    with (
        Bench(config, receiver=lambda request: read(request, 0.0, 7)) as bench,
        pytest.raises(BenchError, match="3 of 5 angles are kept"),
    ):
        bench.pattern([-20, -10, 0, 10, 20], beams=[0, 1], output="out.csv")
    with Path("out.csv.progress").open("ab") as journal:
        journal.write(b'{"az_deg": 10, "el')
    with Bench(config, receiver=lambda request: read(request, 2.0)) as bench:
        with pytest.raises(InputError, match="unfinished scan of other"):
            bench.pattern([-20, 20], beams=[0, 1], output="out.csv")
        scan = bench.pattern([-20, -10, 0, 10, 20], beams=[0, 1], output="out.csv")
    assert [row["power_db"] for row in rows_of("out.csv")] == pytest.approx([0, 0, 0, 2, 2] * 2)
    assert len(visited) == 7 + 2 * (2 + 2)  # the two angles that were left, and the reference before and after
    assert scan.drift_db == pytest.approx(2) and "drift" in scan.warning_codes


def test_the_journal_of_version_1_is_resumed():
    shutil.copy(ROOT / "tests/samples/scan-1.progress", "out.csv.progress")
    with Bench(load_config(None, QUIET)) as bench:
        assert bench.pattern([-10, 0, 10], beams=[3], output="out.csv").power_db[0, 0, 0] == 12.5


@pytest.mark.usefixtures("virtual_clock")
def test_the_angles_before_a_lag_shows_are_measured_again():
    """At 80 degrees no beam stands out, so the lag is found only at the second angle."""
    meter = SimpleNamespace(beam=0, readings=[0.0])
    board = SimpleNamespace(select_beam=lambda index: setattr(meter, "beam", index))
    levels_db = {-80: [0.0, 1.0, 2.0, 3.0], 0: [0.0, 30.0, 1.0, 2.0]}

    def read():
        meter.readings.append(levels_db[meter.az_deg][meter.beam])
        return meter.readings[-2]

    config = load_config(None, {"codebook": {"method": "stored", "beams": 4}, "positioner.type": "manual"})
    with Bench(config, board=board, receiver=read) as bench:
        bench.pattern([-80, 0], output="p.csv", prompt=lambda text: setattr(meter, "az_deg", int(text.split()[5][:-1])))
    rows = np.loadtxt("p.csv", delimiter=",", skiprows=1)
    assert {az_deg: rows[rows[:, 1] == az_deg, 3].tolist() for az_deg in levels_db} == levels_db


def test_stored_beams_get_a_directions_file_through_the_daemon(cli, service):
    Path("bench.yaml").write_text("codebook: {method: stored, beams: 5}\nsimulation: {snr_db: 40}")
    _, at = service(f"daemon -c bench.yaml daemon.bind={ANY_PORT}")
    assert cli("pattern --az -70:70:2 -o out.csv --connect", at["daemon"]).status == 0
    found = [row["az_deg"] for row in rows_of("out-directions.csv")]
    assert found == pytest.approx(np.degrees(np.arcsin([-0.8, -0.4, 0, 0.4, 0.8])), abs=0.5)
    assert cli("steer --az 24 --json codebook.method=stored codebook.directions=out-directions.csv").json["beam"] == 3


@pytest.mark.figures
def test_the_manuals_walk_raises_the_worst_gain_and_steers_between_the_measured_angles(cli):
    shutil.copytree(ROOT / "configs", "configs")
    lines = example("docs/patterns.md", "--elements").replace("--az=", "--az ").replace("--set ", "").splitlines()
    ideal, _, measured = (cli(line.removeprefix("phasectl "), "--json").json for line in lines)
    assert measured["coverage_db"]["worst"] > ideal["coverage_db"]["worst"] + 1
    assert measured["warning_codes"] == []
    with Bench(load_config("configs/turntable.yaml", {"array.responses": "responses.csv"})) as bench:
        world = simulation(bench)
        errors, distances = world.flaws.errors[0], abs(np.subtract.outer(np.arange(16), np.arange(16)))
        coupling = np.where(distances, 10 ** (-12 / 20) * (-1.0) ** distances / np.maximum(distances, 1) ** 2, 1)
        for az_deg in range(-57, 58, 6):
            result = bench.steer(az_deg)
            true = response(16, 1, az_deg, 0).conj() @ coupling * errors
            field = true @ weights_of({"words": result.words, "baseband": result.baseband}, 6)
            assert 20 * np.log10(abs(true).sum() / 4 / abs(field)) < 0.5


STORED = {"codebook": {"method": "stored", "beams": 5}, "simulation.snr_db": 40}


def test_a_sidelobe_is_no_direction_and_a_narrow_scan_keeps_the_earlier_ones():
    with Bench(load_config(None, STORED)) as bench:
        scan = bench.pattern(range(-15, 16), output="out.csv")
        assert scan.warning_codes == ["no_direction"]
        assert np.isnan([row["az_deg"] for row in rows_of("out-directions.csv")]).tolist() == [1, 1, 0, 1, 1]
        bench.pattern(range(10, 40), beams=[3], output="out.csv")
        assert [row["az_deg"] for row in rows_of("out-directions.csv")[2:4]] == pytest.approx([0, 23.6], abs=0.3)
        assert "coarse_scan" in bench.pattern(range(-75, 76, 15)).warning_codes
        with pytest.raises(InputError, match="table of another kind"):
            bench.pattern(0, output="out-directions.csv")


@pytest.mark.parametrize(
    ("settings", "az_deg", "el_deg", "codes"),
    [
        (QUIET | {"simulation.wired.flip_columns": True}, range(0, 61, 2), 0, ["mirrored"]),
        (QUIET, range(-180, 181, 3), 0, []),
        ({}, CUT, 0, []),
        ({}, 0, range(-40, 41, 4), []),
    ],
    ids=["a one-sided cut", "a full circle", "a weak link", "a weak cut in elevation"],
)
def test_only_a_real_fault_is_called_out(settings, az_deg, el_deg, codes):
    with Bench(load_config(None, settings)) as bench:
        assert bench.pattern(az_deg, el_deg).warning_codes == codes
