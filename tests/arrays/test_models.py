"""Arrays that are not full grids: every part of the product uses their true responses."""

import json
from pathlib import Path

import numpy as np
import pytest
from lattice import (
    FREQUENCY_HZ,
    WAVELENGTH_MM,
    RealArray,
    lattice_mm,
    loss_to_best_phases_db,
    plane_wave,
    radiated,
    write_positions,
    write_responses,
)

import phasectl
from support import Whole, response, simulation

ONE_CHAIN = "array.rf_chains=1"
QUICK = "codebook.method=steering"
DIRECTIONS = [(-41.3, 17.9), (2.1, -1.9), (25.7, 30.2), (53.9, -22.1)]
EVERY_4_DEG = (range(-60, 61, 4), range(-40, 41, 4))
CORNERLESS = Whole("array={columns: 6, rows: 6, rf_chains: 1, absent: [[0, 0], [0, 5], [5, 0], [5, 5]]}")
UNEQUAL_CHAINS = [element * 7 % 30 // 8 for element in range(30)]

pytestmark = pytest.mark.usefixtures("short_designs")


def config_of(flags, **more):
    return phasectl.load_config(None, dict(flag.split("=") for flag in flags.split()) | more)


def user_at(az_deg, el_deg, snr_db=30):
    return f"simulation.channel=fixed simulation.az_deg={az_deg} simulation.el_deg={el_deg} simulation.snr_db={snr_db}"


def test_words_for_three_elements_worked_by_hand(cli):
    # At az 30, a quarter wavelength along x leads by 45 degrees, and one along z by 77.9.
    array = write_positions(WAVELENGTH_MM * np.array([[0, 0, 0], [0.25, 0.5, 0], [0, 1, 0.25]]))
    assert cli("steer --az 30 --json", array, ONE_CHAIN).json["words"] == [[0, 8, 14]]


@pytest.mark.parametrize("kind", ["positions", "responses"])
def test_steering_and_refining_come_close_to_the_best_phases(kind):
    truth = RealArray() if kind == "responses" else lambda *angles: plane_wave(lattice_mm(), *angles)
    array = write_responses(truth, *EVERY_4_DEG) if kind == "responses" else write_positions(lattice_mm())
    rng, user = np.random.default_rng(0), []

    def receiver():
        field = np.vdot(truth(*user), simulation(bench).radiated()) / np.linalg.norm(truth(*user))
        return 20 * np.log10(abs(30 * field + complex(*rng.normal(0, 0.7, 2))))

    with phasectl.Bench(config_of(f"{array} {ONE_CHAIN}"), receiver=receiver) as bench:
        for user[:] in DIRECTIONS:
            for result, limit_db in ((bench.steer(*user), 0.05), (bench.sweep(strategy="refine"), 0.3)):
                weights = radiated({"words": result.words, "baseband": result.baseband})
                assert loss_to_best_phases_db(weights, truth(*user)) < limit_db
                assert (result.az_deg, result.el_deg) == pytest.approx(user, abs=4)
                assert result.warnings == []


def random_common_phase(values, rng):
    return values * np.exp(2j * np.pi * rng.random())


def with_holes(values, rng):
    return None if rng.random() < 0.15 else np.where(rng.random(len(values)) < 0.1, np.nan, values)


@pytest.mark.parametrize("spoil", [random_common_phase, with_holes, lambda values, rng: values * values[7].conj()])
@pytest.mark.parametrize("elevations_deg", [[10], range(-30, 31, 6)], ids=["cut", "grid"])
def test_a_wide_array_is_interpolated_through_gaps_and_any_phase_reference(spoil, elevations_deg):
    # From one measurement to the next, its outer elements turn 300 degrees apart.
    truth, rng = RealArray(lattice_mm(15, 2)), np.random.default_rng(1)
    array = write_responses(truth, range(-60, 61, 6), elevations_deg, lambda values: spoil(values, rng))
    with phasectl.Bench(config_of(f"{array} {ONE_CHAIN}")) as bench:
        for az_deg in range(-51, 52, 6):
            result = bench.steer(az_deg, 10)
            weights = radiated({"words": result.words, "baseband": result.baseband})
            assert (loss_to_best_phases_db(weights, truth(az_deg, 10)) < 0.25, result.warnings) == (True, [])


def test_the_model_gives_the_tables_own_values_in_its_directions():
    truth = RealArray()
    model = config_of(write_responses(truth, range(-20, 21, 4), [-4, 0, 4])).array.model
    ratios = np.array([model.response(az_deg, 4) / truth(az_deg, 4) for az_deg in (-20, 0, 8)])
    assert ratios == pytest.approx(np.full(ratios.shape, abs(ratios[0, 0])), rel=1e-3)


def test_a_direction_that_was_not_measured_gets_a_warning(cli):
    array = write_responses(RealArray(), [*range(-60, -19, 4), *range(20, 61, 4)], [0])
    for az_deg, el_deg, words in ((-42, 0, None), (70, 0, "outside"), (30, 10, "outside"), (0, 0, "in a gap")):
        result = cli(f"steer --json --az {az_deg} --el {el_deg}", array).json
        assert result["warning_codes"] == ["unmeasured"] * bool(words)
        assert (words or "") in "".join(result["warnings"])
    sector = cli("codebook evaluate --json --draws 10", array, QUICK).json["sector"]
    assert sector == {"az_deg": [-60, 60], "el_deg": pytest.approx([0, 0], abs=0.01)}


def test_responses_that_are_too_coarse_to_interpolate_get_a_warning(cli):
    array = write_responses(RealArray(lattice_mm(30, 1)), range(-60, 61, 15), [0])
    assert "coarse_responses" in cli("steer --json --az 7", array).json["warning_codes"]


def test_a_grid_without_its_corners_has_the_other_elements_words(cli):
    full = cli("steer --json --az 25 --el 10 array.columns=6 array.rows=6", ONE_CHAIN).json["words"][0]
    assert cli("steer --json --az 25 --el 10", CORNERLESS).json["words"] == [np.delete(full, [0, 5, 30, 35]).tolist()]
    mirrored = cli("sweep --json", CORNERLESS, QUICK, user_at(25, 10), "simulation.wired.flip_columns=true").json
    cured = cli("sweep --json", CORNERLESS, QUICK, user_at(25, 10), "board.flip_columns=true").json
    assert mirrored["az_deg"] == pytest.approx(-cured["az_deg"]) and 15 < cured["az_deg"] < 35


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
@pytest.mark.parametrize("chains", [None, UNEQUAL_CHAINS], ids=["two chains", "sub-arrays"])
def test_every_strategy_finds_the_user(cli, strategy, chains):
    array = write_positions(lattice_mm(), chains) + (" array.rf_chains=2" if chains is None else "")
    result = cli("sweep --json", array, user_at(-21, 13), f"sounding.strategy={strategy}").json
    weights = radiated(result, chains=chains)
    gain = abs(np.vdot(plane_wave(lattice_mm(), -21, 13), weights)) ** 2
    assert np.linalg.norm(weights) == pytest.approx(1)
    assert gain > 30 * (0.95 if strategy in ("refine", "adaptive") else 0.4)
    assert result["power_db"] == pytest.approx(30 + 10 * np.log10(gain), abs=0.2)


def test_tracking_follows_on_measured_responses():
    config = config_of(f"{write_responses(RealArray(), *EVERY_4_DEG)} {ONE_CHAIN} {user_at(-20, 5)}")
    with phasectl.Bench(config) as bench:
        results = [bench.track() for _ in range(60)]
    last = results[-1]
    assert abs(complex(last.truth.az_deg + 20, last.truth.el_deg - 5)) > 15
    assert (last.az_deg, last.el_deg) == pytest.approx((last.truth.az_deg, last.truth.el_deg), abs=1.5)


def test_sub_arrays_have_only_their_own_words_and_shifters(cli):
    tiles = Whole("array={columns: 4, rows: 2, subarrays: [2, 1]}")
    result = cli("steer --json --az 30", tiles).json
    assert result["words"] == [[0, 0, 16, 16], [32, 32, 48, 48]]
    assert result["baseband"] == [pytest.approx([1, 0], abs=1e-9)] * 2
    assert cli("mark 6 --json", tiles).json["words"] == [[0] * 4, [0, 0, 32, 0]]
    beams = [step for step in cli("steer --json --az 30 --dry-run", tiles).objects if step["stage"] == "beam"]
    assert [step["data"] for step in beams] == ["c3 08 20 41 00 00"]  # the last shifter's six bits leave first


@pytest.mark.parametrize("method", ["song", "dft", "steering", "optimized"])
def test_every_method_designs_for_sub_arrays_of_a_grid(cli, method):
    tiles = Whole("array={columns: 8, rows: 4, subarrays: [2, 2]}")
    assert cli("codebook design -o beams.json", tiles, f"codebook.method={method}").status == 0
    chains = [column // 4 * 2 + row // 2 for column in range(8) for row in range(4)]
    for beam in json.loads(Path("beams.json").read_text())["beams"][9:23]:
        weights = radiated(beam, chains=chains)
        assert np.linalg.norm(weights) == pytest.approx(1)
        assert abs(np.vdot(response(8, 4, beam["az_deg"], beam["el_deg"]), weights)) ** 2 > 0.5


def test_a_labs_class_gets_each_sub_arrays_own_words():
    class Board:
        def set_words(self, words):
            self.words = [chain.tolist() for chain in words]

    board = Board()
    config = config_of(write_positions(lattice_mm(), UNEQUAL_CHAINS), **{"simulation.emulate": True})
    with phasectl.Bench(config) as bench:
        words = bench.steer(10, 20).words
    assert list(map(len, words)) == [8, 8, 8, 6]
    checkup = phasectl.check_driver(board, config, latched=lambda board: board.words)
    assert checkup.ok and list(map(len, board.words)) == [8, 8, 8, 6]


@pytest.mark.parametrize("kind", ["sub-arrays", "responses"])
def test_calibration_and_check_work_on_the_model(cli, kind):
    if kind == "responses":
        array = f"{write_responses(RealArray(), *EVERY_4_DEG)} {ONE_CHAIN}"
    else:
        array = write_positions(lattice_mm(), UNEQUAL_CHAINS)
    flawed = f"{array} {QUICK} simulation.snr_db=30 simulation.impairments.phase_deg=180"
    assert cli("calibrate --json --az 10 --el -6 -o cal.json", flawed).json["dead"] == []
    assert json.loads(Path("cal.json").read_text())["version"] == 2
    assert Path("cal.json").stat().st_size < 10_000
    result = cli("sweep --json --calibration cal.json sounding.strategy=refine", flawed, user_at(-35, 22)).json
    assert result["truth"]["loss_to_ideal_db"] < 0.6
    findings = cli("check --json --az 25 --el 20 --calibration cal.json", flawed).json["findings"]
    assert [finding for finding in findings if finding["status"] != "ok"] == []
    refused = cli("steer --az 0 --calibration cal.json", write_positions(1.1 * lattice_mm()), ONE_CHAIN)
    assert refused.status == 2 and "calibrate again" in refused.err


def test_optimized_covers_the_sector_better_than_steering_does(cli):
    truth = RealArray()
    array = f"{write_responses(truth, *EVERY_4_DEG)} {ONE_CHAIN} codebook.beams=8 codebook.objective=worst"
    users = np.array([truth(az_deg, el_deg) for az_deg in range(-57, 58, 6) for el_deg in range(-37, 38, 6)])
    worst = {}
    for method in ("", QUICK):
        design = cli("codebook design --json -o beams.json", array, method).json["design"]
        beams = np.array([radiated(beam) for beam in json.loads(Path("beams.json").read_text())["beams"]])
        worst[design["method"]] = (abs(users.conj() @ beams.T) ** 2).max(axis=1).min()
    assert worst["optimized"] > 4 * worst["steering"]


def test_a_method_that_needs_a_grid_says_so(cli):
    refused = cli("sweep codebook.method=song", write_positions(lattice_mm()))
    assert refused.status == 2 and "needs a full, uniform grid" in refused.err and "optimized" in refused.err


def test_a_grid_given_as_positions_has_the_grids_figures(cli):
    column, row = np.divmod(np.arange(48), 6)
    listed = write_positions(WAVELENGTH_MM / 2 * np.c_[column, row, 0 * row])
    grid = f"array.columns=8 array.rows=6 array.frequency_hz={FREQUENCY_HZ:g}"
    cli("codebook design -o grid.json", grid, ONE_CHAIN, QUICK)
    shown = [cli("codebook show --json codebook.file=grid.json", array, ONE_CHAIN).json for array in (grid, listed)]
    assert shown[1]["mean_gain"] == pytest.approx(shown[0]["mean_gain"], rel=1e-4)
    for by_fft, sampled in zip(*(each["beam_shapes"] for each in shown), strict=True):
        assert sampled == pytest.approx(by_fft, abs=0.1)


def test_a_sparse_lattice_warns_of_its_grating_lobe(cli):
    flat = lattice_mm() * [2, 2, 0]
    assert cli("steer --json --az 45", write_positions(flat)).json["warning_codes"] == ["grating_lobe"]
    assert cli("steer --json --az 45", write_positions(flat / 2)).json["warning_codes"] == []


@pytest.mark.parametrize("kind", ["grid", "positions", "responses"])
def test_squint_is_that_of_the_textbook(cli, kind):
    line_mm = WAVELENGTH_MM / 2 * np.arange(32)[:, None] * [1, 0, 0]
    array = {
        "grid": f"array.columns=32 array.rows=1 array.frequency_hz={FREQUENCY_HZ:g}",
        "positions": write_positions(line_mm),
        "responses": write_responses(lambda *angles: plane_wave(line_mm, *angles), range(-60, 61, 2), [0]),
    }[kind]
    one_beam = "codebook.beams=1 codebook.sector.az_deg=[29.99,30.01] codebook.sector.el_deg=[-0.01,0.01]"
    flags = array, ONE_CHAIN, QUICK, one_beam, "array.phase_bits=10"
    squint = cli("codebook evaluate --json --draws 10 --bandwidth 6GHz", *flags).json["squint"]
    assert squint["max_squint_deg"] == pytest.approx(np.degrees(np.arcsin(0.5 * 60 / 57)) - 30, abs=0.02)
    half_step = np.pi * 0.5 * 0.05 / 2
    assert squint["max_loss_db"] == pytest.approx(-20 * np.log10(np.sinc(32 * half_step / np.pi)), abs=0.02)
    assert "largest squint" in cli("codebook evaluate --draws 10 --bandwidth 6e9", *flags).out
    assert cli("codebook plot -o squint.svg --view cuts --bandwidth 6e9", *flags).status == 0
    assert "57 GHz" in Path("squint.svg").read_text()
    assert "out of range" in cli("codebook evaluate --bandwidth 2", *flags).err
