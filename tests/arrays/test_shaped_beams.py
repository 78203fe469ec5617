"""Nulls and sidelobe levels, judged by pattern maths that shares nothing with phasectl's."""

import json
from pathlib import Path

import numpy as np
import pytest
from lattice import RealArray, lattice_mm, plane_wave, radiated, write_positions, write_responses
from msgspec.structs import replace

from phasectl import Bench, InputError, load_config
from support import ROOT, response, simulation, weights_of

AIM, NULLS = (20, 5), [(-12, 5), (38, 0)]
STEER = "steer --az 20 --el 5"
TWO_NULLS = "--null -12,5 --null=38,0"
EMULATED = {"simulation.emulate": True}


def level_db(weights, towards, direction, aim=AIM):
    return 20 * np.log10(abs(np.vdot(towards(*direction), weights) / np.vdot(towards(*aim), weights)))


def grid(columns, rows, spacing=(0.5, 0.5)):
    return lambda az_deg, el_deg: response(columns, rows, az_deg, el_deg, spacing)


def highest_sidelobe_db(weights, columns, rows, spacing=(0.5, 0.5), aim=AIM):
    """Walk outwards from the aim along rays. Whatever follows a ray's first rise is a sidelobe."""
    az, el = np.radians(aim)
    turn, reach = np.linspace(0, 2 * np.pi, 240, endpoint=False)[:, None], np.arange(0, 2, 0.005)
    u, v = np.sin(az) * np.cos(el) + reach * np.cos(turn), np.sin(el) + reach * np.sin(turn)
    across = np.exp(-2j * np.pi * spacing[0] * u[..., None] * np.arange(columns))
    up = np.exp(-2j * np.pi * spacing[1] * v[..., None] * np.arange(rows))
    field = abs(np.sum(across @ weights.reshape(columns, rows) * up, axis=-1))
    rises = (np.diff(field, axis=1) > 1e-12) & (field[:, 1:] < field[0, 0] / 2)
    is_sidelobe = np.logical_or.accumulate(rises, axis=1) & (np.hypot(u, v) <= 1)[:, 1:]
    return 20 * np.log10(field[:, 1:][is_sidelobe].max() / field[0, 0])


def loss_db(weights):
    return -20 * np.log10(abs(np.vdot(response(16, 8, *AIM), weights)))


def test_one_chain_makes_two_deep_nulls_for_little_gain(cli):
    result = cli(STEER, TWO_NULLS, "--json array.rf_chains=1").json
    weights, shaping = weights_of(result, 6), result["shaping"]
    depths_db = [level_db(weights, grid(16, 8), null) for null in NULLS]
    assert max(depths_db) < -70
    assert loss_db(weights) < 0.2
    assert [null["depth_db"] for null in shaping["nulls"]] == pytest.approx(depths_db, abs=0.01)
    assert shaping["gain_loss_db"] == pytest.approx(loss_db(weights), abs=0.01)
    assert (shaping["means"], shaping["gain_db"], result["warnings"]) == ("phase", None, [])
    assert cli(STEER, "--null=-12,5 --null 38,0 --json array.rf_chains=1").json["words"] == result["words"]


@pytest.mark.parametrize(("flags", "nulls"), [("--sidelobes-db 28", []), (f"--sidelobes-db -28 {TWO_NULLS}", NULLS)])
def test_four_chains_hold_the_sidelobes_down(cli, flags, nulls):
    result = cli(STEER, flags, "--json").json
    weights, shaping = weights_of(result, 6), result["shaping"]
    assert np.linalg.norm(weights) == pytest.approx(1)
    assert shaping["sidelobe_db"] == pytest.approx(highest_sidelobe_db(weights, 16, 8), abs=0.15)
    assert shaping["sidelobe_db"] < -28
    assert loss_db(weights) < 1.6
    assert all(level_db(weights, grid(16, 8), null) < -70 for null in nulls)
    assert (shaping["means"], shaping["wanted_sidelobe_db"], result["warnings"]) == ("chains", -28, [])


@pytest.mark.parametrize("kind", ["positions", "subarrays", "responses", "absent", "two bits"])
def test_every_kind_of_array_gets_its_nulls(cli, kind):
    chains, bits, depth_db = None, 6, -60
    if kind == "absent":
        keys = "array.columns=6 array.rows=6 array.rf_chains=1 array.absent=[[0,0],[0,5],[5,0],[5,5]]"
        towards = lambda *direction: np.delete(response(6, 6, *direction), [0, 5, 30, 35])  # noqa: E731
    elif kind == "two bits":
        keys, towards, bits, depth_db = "array.rf_chains=1 array.phase_bits=2", grid(16, 8), 2, -45
    elif kind == "responses":
        towards, depth_db = RealArray(), -55
        keys = write_responses(towards, range(-60, 61, 4), range(-23, 26, 4)) + " array.rf_chains=1"
    else:
        chains = [0] * 12 + [1] * 18 if kind == "subarrays" else None
        keys = write_positions(lattice_mm(), chains) + " array.rf_chains=2"
        towards = lambda *direction: plane_wave(lattice_mm(), *direction)  # noqa: E731
    result = cli(STEER, "--null -12,5 --null -40,-11 --json", keys).json
    weights = radiated(result, bits, chains)
    assert max(level_db(weights, towards, null) for null in [(-12, 5), (-40, -11)]) < depth_db
    # With free amplitudes, the best beam is the aim's response less its part along the nulls'. Phases cost twice that.
    along_nulls = np.linalg.qr(np.c_[towards(-12, 5), towards(-40, -11)])[0]
    least_db = -10 * np.log10(
        1 - (np.linalg.norm(towards(*AIM).conj() @ along_nulls) / np.linalg.norm(towards(*AIM))) ** 2
    )
    assert result["shaping"]["gain_loss_db"] < 2.5 * least_db + 0.4


def test_a_bent_lattice_gets_low_sidelobes(cli):
    keys = write_positions(lattice_mm())
    weights = radiated(cli("steer --az 0 --sidelobes-db 22 --json array.rf_chains=2", keys).json)
    angles_deg = [(az, el) for az in range(-90, 91, 3) for el in range(-90, 91, 3) if np.hypot(az, el) > 36]
    towards = lambda *direction: plane_wave(lattice_mm(), *direction)  # noqa: E731
    assert max(level_db(weights, towards, direction, (0, 0)) for direction in angles_deg) < -22


def own_board(**keys):
    board = {"type": "python", "class": "lab:Board", "gain_db": 0, **keys}
    return None, {"array": {"columns": 8, "rows": 4, "rf_chains": 1}, "board": board}


BOARDS = {
    "adar1000": ("stingray-tx.yaml", {}),
    "adar1000 with a taper": ("stingray-tx.yaml", {"board.gain_db": [-7.3] * 4 + [-2.0] * 24 + [-7.3] * 4}),
    "iio": ("phaser-iio.yaml", {}),
    "bbox": ("tmytek-bbox.yaml", {}),
    "bbox, receiving leads": ("tmytek-bbox.yaml", {"board.mode": "rx", "board.phase_sense": "lead"}),
    "own": own_board(gain_step_db=1, gain_range_db=20),
}


@pytest.mark.parametrize("name", BOARDS)
def test_chips_with_gains_radiate_what_was_predicted_and_then_get_their_gains_back(name, request):
    if name == "iio":
        request.getfixturevalue("no_libiio")
    file, keys = BOARDS[name]
    config = load_config(file and ROOT / "configs" / file, keys | EMULATED)
    shape, aim, null = (config.array.columns, config.array.rows, config.array.spacing), (10, 0), (-40, 0)
    wanted_db = 16 if "bbox" in name else 20  # Its gains span only 6 dB.
    with Bench(config) as bench:
        bench.steer(*aim)
        plain = simulation(bench).radiated()
        result = bench.steer(*aim, nulls=[null], sidelobes_db=wanted_db)
        shaped, shaping = simulation(bench).radiated(), result.shaping
        bench.steer(*aim)
        assert simulation(bench).radiated() == pytest.approx(plain)
    assert (shaping.means, result.warning_codes) == ("gains", ["uncalibrated_shaping"])
    assert shaping.nulls[0].depth_db == pytest.approx(max(-120, level_db(shaped, grid(*shape), null, aim)), abs=0.1)
    assert shaping.nulls[0].depth_db < -50
    assert highest_sidelobe_db(shaped, *shape, aim) < -wanted_db
    heard = [abs(np.vdot(grid(*shape)(*aim), weights)) for weights in (plain, shaped)]
    assert shaping.gain_loss_db == pytest.approx(20 * np.log10(heard[0] / heard[1]), abs=0.01)
    assert np.all(np.array(shaping.gain_db[0]) <= config.board.gain_db)


@pytest.mark.parametrize(("module", "mode"), [("eder", "tx"), ("eder", "rx"), ("cruijff", "tx"), ("cruijff", "rx")])
def test_a_sivers_kit_is_shaped_with_its_rounding_of_i_and_q(module, mode):
    board = {"type": "sivers", "module": module, "mode": mode, "bridge": {"type": "serprog", "port": "COM4"}}
    keys = {"board": board, "codebook.method": "steering", "simulation.channel": "fixed", "simulation.snr_db": 60}
    config = load_config(None, keys | EMULATED)
    shape = (config.array.columns, config.array.rows, config.array.spacing)
    with Bench(config) as bench:
        calibration = bench.calibrate(0)
        # The emulated paths' true phases replace the measured ones, so that only the model of the rounding is tested.
        bench.steer(0, calibration=with_errors(calibration, np.zeros(16)))
        lag_deg = np.angle(simulation(bench).radiated(), deg=True)
        result = bench.steer(10, nulls=[(-40, 0)], sidelobes_db=22, calibration=with_errors(calibration, lag_deg))
        shaped = simulation(bench).radiated()
    assert result.shaping.means == "gains"
    assert level_db(shaped, grid(*shape), (-40, 0), (10, 0)) < -60
    assert result.shaping.sidelobe_db < -22


def with_errors(calibration, lag_deg):
    errors = replace(calibration.errors, phase_deg=[lag_deg.tolist()], gain_db=[[0.0] * len(lag_deg)])
    return replace(calibration, errors=errors)


def test_a_bbox_keeps_to_the_span_that_it_reports():
    with Bench(load_config(ROOT / "configs/tmytek-bbox.yaml", EMULATED)) as bench:
        for spans_db in simulation(bench).targets[0].unit.element_span_db.values():
            spans_db[2] = 2.5
        result = bench.steer(0, sidelobes_db=30)
    assert min(result.shaping.gain_db[0]) == -2.5
    assert "sidelobes_missed" in result.warning_codes


def test_a_labs_own_class_is_given_the_gains_and_is_not_trusted_blindly():
    class Board:
        def set_words(self, words):
            self.words = words

        def set_gains(self, gain_db):
            self.gain_db = gain_db

    board = Board()
    with Bench(load_config(None, {"array.rf_chains": 1}), board=board) as bench:
        result = bench.steer(*AIM, sidelobes_db=28)
    weights = (10 ** (board.gain_db / 20) * np.exp(2j * np.pi * board.words / 64))[0]
    assert highest_sidelobe_db(weights, 16, 8) < -28
    assert board.gain_db.tolist() == result.shaping.gain_db
    assert result.warning_codes == ["uncalibrated_shaping", "assumed_gains"]


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        (None, {"array": {"columns": 8, "rows": 4, "rf_chains": 1}}),
        (None, {"array": {"columns": 8, "rows": 2, "rf_chains": 2}}),
        (ROOT / "configs/stingray-tx.yaml", EMULATED),
    ],
    ids=["phase", "chains", "trimmed gains"],
)
def test_a_calibration_makes_real_nulls_and_says_how_far_to_trust_them(file, keys):
    flaws = {"simulation.snr_db": 50, "simulation.impairments": {"gain_db": 1, "phase_deg": 180, "dead": [5]}}
    config = load_config(file, keys | flaws | {"simulation.channel": "fixed"})
    towards = grid(config.array.columns, config.array.rows)
    with Bench(config) as bench:
        assert "uncalibrated_shaping" in bench.steer(*AIM, nulls=[(-20, 5)]).warning_codes
        assert level_db(simulation(bench).radiated(), towards, (-20, 5)) > -25
        bench.calibrate(0, 0)
        result = bench.steer(*AIM, nulls=[(-20, 5)])
        real_db = level_db(simulation(bench).radiated(), towards, (-20, 5))
    (null,) = result.shaping.nulls
    assert null.depth_db + 3 < null.expected_depth_db < -45
    assert real_db < null.expected_depth_db + 8
    assert result.warning_codes == ["beyond_calibration"]


def test_a_state_table_is_part_of_the_prediction(cli):
    rng = np.random.default_rng(1)
    rows = [f"{word},{rng.normal(0, 1):.3f},{-word * 5.625 + rng.normal(0, 6):.3f}" for word in range(64)]
    Path("states.csv").write_text("\n".join(["word,gain_db,phase_deg", *rows]))
    assert cli("states states.csv -o states.json").status == 0
    keys = {"array.rf_chains": 1, "simulation.impairments.states": "states.csv", "calibration.file": "states.json"}
    with Bench(load_config(None, keys)) as bench:
        bench.steer(*AIM, nulls=NULLS)
        assert max(level_db(simulation(bench).radiated(), grid(16, 8), null) for null in NULLS) < -65


@pytest.mark.parametrize(
    ("flags", "codes"),
    [
        ("--sidelobes-db 35 array.columns=8 array.rows=1 --el 0", {"sidelobes_missed"}),
        ("--null 23,5", {"null_in_main_lobe", "costly_shaping", "peak_moved"}),
        ("--null -20,0 array.columns=4 array.rows=1 array.phase_bits=2 --el 0", {"shallow_null"}),
    ],
)
def test_a_shortfall_gets_a_warning(cli, flags, codes):
    assert codes <= set(cli(STEER, flags, "--json array.rf_chains=1").json["warning_codes"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--null 12", "give an azimuth and an elevation"),
        ("--null 100,0", "at most 90"),
        ("--null nan,0", "nulls"),
        ("--null 20.5,5", "top of the main lobe"),
        ("--null -41.4,5 array.spacing=[1,0.5]", "top of the grating lobe"),
        ("--sidelobes-db 0", "10 to 50 dB"),
        ("--sidelobes-db nan", "10 to 50 dB"),
        ("--null -20,0 --null -50,0 array.columns=4 array.rows=1 array.rf_chains=1", "at most 1"),
        ("--sidelobes-db 25 array.columns=64 array.rows=64 array.rf_chains=1", "too large"),
        ("--null 0,0 array.columns=64 array.rows=64", "up to 4096"),
        (f"--null 0,0 -c {ROOT}/configs/stored-beams.yaml", "needs to set phase words"),
    ],
)
@pytest.mark.parametrize("mode", ["runs.file=runs.sqlite", "--dry-run"])
def test_what_cannot_be_done_is_refused_before_anything_moves(cli, flags, message, mode):
    ran = cli(STEER, flags, mode)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert not Path("runs.sqlite").exists()


def test_a_null_outside_the_measured_responses_is_refused(cli):
    keys = write_responses(RealArray(), range(-40, 41, 4), [0])
    assert "outside the measured" in cli("steer --az 0 --null 60,0 array.rf_chains=1", keys).err


def test_python_takes_numpy_and_refuses_a_bare_pair():
    with Bench(load_config(None, {"array.rf_chains": 1})) as bench:
        assert len(bench.steer(*AIM, nulls=np.array(NULLS * 2)).shaping.nulls) == 2
        assert bench.steer(*AIM, nulls=[]).shaping is None
        with pytest.raises(InputError, match="nulls"):
            bench.steer(*AIM, nulls=(-12, 5))


def test_the_text_and_the_record_say_what_was_reached(cli):
    keys = "array.rf_chains=1 runs.file=runs.sqlite"
    printed = cli(STEER, TWO_NULLS, keys).out
    assert "predicted, not measured" in printed
    assert "null at az -12.0, el +5.0 deg: -" in printed
    assert printed.partition("\n")[2] in cli("runs show 1", keys).out
    assert cli("runs show 1 --json", keys).json["shaping"]["nulls"][1]["az_deg"] == 38
    assert cli("runs export -o runs.json", keys).status == cli("runs export -o runs.mat", keys).status == 0
    assert "depth_db" in json.dumps(json.loads(Path("runs.json").read_text()))


def test_a_dry_run_shows_the_shaped_gains(cli):
    command = f"steer --az 10 --sidelobes-db 22 -c {ROOT}/configs/phaser-spidev.yaml --json"
    frames = [bytes.fromhex(step["data"]) for step in cli(command, "--dry-run").objects]
    codes = sorted(frame[2] for frame in frames if frame[0] == 0 and 0x10 <= frame[1] <= 0x13)
    gain_db = np.interp(np.array(codes) - 128, (41, 60, 83, 95, 106, 117, 127), (-8, -6, -4, -3, -2, -1, 0))
    assert gain_db == pytest.approx(
        sorted(cli(command, "simulation.emulate=true").json["shaping"]["gain_db"][0]), abs=0.01
    )
    assert gain_db[0] < -3
