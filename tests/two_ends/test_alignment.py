"""Both ends on one bench, against a lab and a channel matrix that share no code with phasectl."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from link_lab import PATHS, SMALL, Lab, gain_of, matrix
from scipy.io import loadmat

from phasectl import Bench, BenchError, InputError, design_codebook, load_config
from support import ROOT, Whole, response

sys.path.append(str(ROOT / "benchmarks"))
from two_ends import trials

HEADER = "link,gain_db,phase_deg,az_deg,el_deg,rx_az_deg,rx_el_deg\n"


def bench_in(lab, **overrides):
    return Bench(load_config(None, SMALL | overrides), board=lab.tx, rx_board=lab.rx, receiver=lab.read)


@pytest.fixture
def listed():
    rows = [f"a,{20 * np.log10(abs(a))},{np.degrees(np.angle(a))},{d[0]},{d[1]},{r[0]},{r[1]}\n" for a, d, r in PATHS]
    Path("paths.csv").write_text(HEADER + "".join(rows))
    Path("link.yaml").write_text(str(SMALL | {"simulation": {"channel": "paths", "paths": "paths.csv", "snr_db": 60}}))
    return "-c link.yaml"


def every_pair_db():
    config = load_config(None, SMALL)
    tx, rx = (design_codebook(each).weights for each in (config, config.of_rx()))
    return 20 * np.log10(abs(tx @ matrix().T @ rx.T))


@pytest.mark.figures
def test_adaptive_comes_near_the_largest_singular_value():
    """A processor's rounding decides which links go wrong, so it takes many to show how often that happens."""
    shortfall, probes, _, wrong, warned = trials("adaptive", "los", 5, 1000)
    assert shortfall.mean() <= 0.4 and probes.mean() <= 56
    assert np.mean(wrong * (1 - warned)) <= 0.02


def test_the_simulated_pair_map_is_that_of_the_channel_matrix(cli, listed):
    result, expected_db = cli("sweep --json", listed).json, every_pair_db() + 60
    strong = expected_db > 50
    assert np.array(result["pair_power_db"])[strong] == pytest.approx(expected_db[strong], abs=0.1)
    assert (result["beam"], result["rx"]["beam"]) == np.unravel_index(expected_db.argmax(), expected_db.shape)
    loss_db = 10 * np.log10(np.linalg.norm(matrix(), 2) ** 2 / gain_of(result))
    assert result["truth"]["loss_to_ideal_db"] == pytest.approx(loss_db, abs=0.01)
    assert (result["truth"]["rx_az_deg"], result["warnings"]) == (-35, [])
    by_index = cli("sweep --json sounding.feedback=index", listed).json
    assert (by_index["beam"], by_index["rx"]["beam"]) == (result["beam"], result["rx"]["beam"])


def test_the_pair_map_is_shown_and_drawn(cli, listed):
    tx, rx = np.unravel_index(every_pair_db().argmax(), (16, 8))
    lines = cli("sweep --plot pairs.png", listed).out.splitlines()
    assert next(line for line in lines if line.startswith(f"{rx:>7} "))[8 + 2 * tx] == "#"
    assert Path("pairs.png").stat().st_size > 5000


def test_evaluate_scores_pairs(cli, listed):
    score = cli("codebook evaluate --json --draws 4", listed).json
    assert score["rate"] == pytest.approx(np.log2(1 + 10 ** ((every_pair_db().max() + 60) / 10)), abs=0.01)
    assert score["rx"]["ideal_rate"] == pytest.approx(np.log2(1 + 1e6 * np.linalg.norm(matrix(), 2) ** 2))


@pytest.mark.parametrize("strategy", ["adaptive", "refine"])
@pytest.mark.parametrize("late_readings", [0, 3])
@pytest.mark.usefixtures("virtual_clock")
def test_each_end_is_searched_in_turn(strategy, late_readings):
    lab, pipeline = Lab(), [0.0] * late_readings
    read = lab.read
    lab.read = lambda: pipeline.append(read()) or pipeline.pop(0)
    with bench_in(lab) as bench:
        result = bench.sweep(strategy=strategy)
    assert lab.loss_db() < 0.5 and result.confidence > 0.9
    assert (result.az_deg, result.rx.az_deg) == pytest.approx((25, -35), abs=5)


def test_a_path_in_a_dip_of_the_first_wide_beam_is_still_found():
    lab = Lab()
    with bench_in(lab) as bench:
        first_wide = []
        lab.on_reading = lambda: first_wide.append(lab.rx.weights)
        bench.sweep(strategy="adaptive")
        arrivals = [(az, el) for az in range(-60, 61, 5) for el in range(-30, 31, 5)]
        by_gain = sorted(arrivals, key=lambda arrival: abs(np.vdot(response(4, 2, *arrival), first_wide[0])))
        lab.channel = matrix([(1.0, (25, 10), by_gain[0]), (0.62, (-40, -5), by_gain[-1])])
        bench.sweep(strategy="adaptive")
    assert lab.loss_db() < 1


def test_noise_alone_is_never_a_sure_pair_and_the_probes_keep_to_their_limit():
    with bench_in(Lab(snr_db=-60)) as bench:
        result = bench.sweep(strategy="adaptive", max_probes=40)
    assert result.confidence < 0.9 and "low_confidence" in result.warning_codes and result.probes <= 40


@pytest.mark.parametrize("stored", [("",), ("rx.",), ("", "rx.")])
@pytest.mark.parametrize("strategy", ["adaptive", "refine", "exhaustive"])
def test_stored_beams_work_at_either_end(cli, stored, strategy):
    Path("beams.csv").write_text("beam,az_deg,el_deg\n" + "".join(f"{9 + 2 * k},{15 * k - 45},0\n" for k in range(7)))
    Path("link.yaml").write_text("array: {columns: 8, rows: 1, rf_chains: 1}\ncodebook: {beams: 8}\n")
    flags = [
        f"{end}codebook.{key}" for end in stored for key in ("method=stored", "directions=beams.csv", "beams=null")
    ]
    rx = "rx.array.columns=8 rx.array.rows=1 rx.array.rf_chains=1 rx.codebook.beams=8"
    place = "simulation.channel=fixed simulation.az_deg=30 simulation.rx_az_deg=-15 simulation.snr_db=25"
    for command in ("sweep", "track --updates 3 --interval 0"):
        result = cli(command, "--json -c link.yaml", rx, place, *flags, f"sounding.strategy={strategy}").objects[-1]
        assert (result["az_deg"], result["rx"]["az_deg"]) == pytest.approx((30, -15), abs=9)
        assert (result["beam"] == 19, result["rx"]["beam"] == 13) == ("" in stored, "rx." in stored)


def test_tracking_follows_both_ends():
    lab = Lab()
    with bench_in(lab) as bench:
        bench.track()
        for step in range(1, 31):
            lab.channel = matrix([(1.0, (25 - step, 10), (-35 + step, -12))])
            result = bench.track()
            assert lab.loss_db() < 1
    assert result.probes <= 12 and (result.az_deg, result.rx.az_deg) == pytest.approx((-5, -5), abs=3)


def test_one_end_is_steered_while_the_other_is_left_alone():
    lab = Lab()
    with bench_in(lab) as bench:
        assert (bench.steer(-35, -12, end="rx").words, lab.tx.weights) == (None, None)
        result = bench.steer(25, 10)
        assert lab.loss_db() < 0.3 and result.rx.az_deg == -35
        result = bench.select(3, end="rx")
        assert (result.az_deg, result.rx.beam, bench.status().rx.beam) == (25, 3, 3)
        with pytest.raises(InputError, match=r"receiving end \(rx\): beam 9 is not"):
            bench.select(9, end="rx")


def test_the_receiving_end_is_calibrated_and_checked_while_the_transmitter_holds():
    errors = np.exp(2j * np.pi * np.random.default_rng(1).random(8))
    lab, held = Lab(PATHS[:1], 30, errors), set()
    lab.on_reading = lambda: held.add(lab.tx.weights.tobytes())
    with bench_in(lab) as bench:
        bench.calibrate(-35, -12, end="rx", hold=(25, 10))
        assert lab.loss_db() < 0.2 and len(held) == 1
        assert (bench.status().calibration, bool(bench.status().rx.calibration)) == (None, True)
        assert bench.check(-35, -12, end="rx").ok


@pytest.mark.parametrize(("failing", "title"), [("tx", "transmitting"), ("rx", "receiving")])
def test_a_failure_names_its_end_and_both_are_made_safe(failing, title):
    lab = Lab()
    getattr(lab, failing).fails_after = 5
    bench = bench_in(lab)
    with pytest.raises(BenchError, match=rf"^the {title} end \({failing}\): .*cable is out.*; tx: .+; rx: .+"):
        bench.sweep()
    assert (lab.tx.is_on, lab.rx.is_on, bench.status().state, bench.status().rx.state) == (False, False, "safe", "safe")
    bench.close()


def test_records_and_exports_hold_both_beams_in_a_migrated_database(cli, listed):
    shutil.copy(ROOT / "tests/samples/runs-1.sqlite", "runs.sqlite")
    before = cli("runs show 1 --json").json
    result = cli("sweep --json runs.file=runs.sqlite", listed).json
    run = cli("runs show 4 --json").json
    assert (run["rx"], run["readings"], cli("runs show 1 --json").json) == (result["rx"], result["readings"], before)
    assert run["rx_codebook_file"]["array"]["columns"] == 4
    cli("runs export 4 -o runs.csv")
    row = list(csv.DictReader(Path("runs.csv").read_text(encoding="utf-8-sig").splitlines()))[11]
    assert (row["reading_beam"], row["reading_rx_beam"], row["rx_beam"]) == ("1", "3", str(result["rx"]["beam"]))
    cli("runs export 4 -o runs.mat")
    assert loadmat("runs.mat")["reading_rx_beam"].ravel()[11] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["steer --az 0 --end rx"], "only one end"),
        (["sweep rx.array.colums=4"], "unknown key rx.array.colums"),
        (["sweep rx.connect=tcp://127.0.0.1:1 rx.array.rows=2"], "rx.array would be ignored"),
        (["sweep simulation.channel=fixed simulation.rx_az_deg=3"], "no rx section"),
        (
            ["sweep rx.array.rows=2 simulation.channel=paths", Whole(f"simulation.paths={ROOT}/configs/links.csv")],
            "rx_az_deg",
        ),
        (["check --hold 1,2"], "holds no beam"),
    ],
)
def test_what_cannot_work_is_refused(cli, arguments, cause):
    ran = cli(*arguments)
    assert ran.status == 2 and cause in ran.err
