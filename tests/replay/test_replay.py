"""A recording plays as the bench, and strategies are scored on it."""

import sqlite3
from pathlib import Path

import numpy as np
import pytest

import phasectl
from support import ANY_PORT, ROOT

PLAY = "simulation.recording=sweeps.csv"
NUMBERS = [2, 3, 5, 7, 11, 13]
POWERS_DB = [
    [-61.3, -40.07, -59.5, -62.0, -60.25, -63.1],
    [-60.9, -44.5, -41.123456789, -61.7, -62.2, -60.4],
    [-62.6, -60.2, -58.8, -39.9, -61.5, -63.3],
]
SAMPLE = f"simulation.recording={ROOT / 'configs/sweeps.csv'}"
SMALL = "array.columns=4 array.rows=1 array.rf_chains=1 codebook.method=steering codebook.beams=6 simulation.snr_db=30"


def write(powers_db=POWERS_DB, numbers=NUMBERS):
    rows = (
        f"{sweep},{beam},{power_db}\n"
        for sweep, row in enumerate(powers_db)
        for beam, power_db in zip(numbers, row, strict=True)
    )
    Path("sweeps.csv").write_text("sweep,beam,power_db\n" + "".join(rows))


def assert_as_recorded(results):
    for result, row in zip(results, POWERS_DB, strict=True):
        recorded = dict(zip(NUMBERS, row, strict=True))
        assert result["readings"]
        assert (result["truth"]["best_beam"], result["truth"]["az_deg"]) == (max(recorded, key=recorded.get), None)
        assert all(reading["power_db"] == recorded[reading["beam"]] for reading in result["readings"])


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "adaptive"])
def test_each_sweep_meets_the_next_recorded_one_exactly(cli, strategy):
    write()
    results = cli("sweep --json --repeat 4", PLAY, f"sounding.strategy={strategy}").objects
    assert_as_recorded(results[:3])
    assert [each["beam"] for each in results] == [3, 5, 7, 3]
    assert [each["warning_codes"] for each in results] == [[], [], [], ["recording_repeats"]]


def test_tracking_and_index_feedback_follow_the_recording(cli):
    write()
    updates = cli("track --json --updates 3 --interval 0", PLAY).objects
    assert_as_recorded(updates)
    assert [each["beam"] for each in updates] == [3, 5, 7]
    assert [each["beam"] for each in cli("sweep --json --repeat 3 sounding.feedback=index", PLAY).objects] == [3, 5, 7]


def test_a_daemon_keeps_its_place_in_the_recording(cli, service):
    write()
    _, addresses = service("daemon", PLAY, f"daemon.bind={ANY_PORT}")
    endpoint = next(iter(addresses.values()))
    assert_as_recorded([cli("sweep --json --connect", endpoint).json for _ in POWERS_DB])
    assert "not recorded" in cli("sweep sounding.strategy=refine --connect", endpoint).err


def test_noise_is_added_only_as_asked(cli):
    write()

    def readings_db(beam, noise):
        readings = cli("sweep --json sounding.average=200", PLAY, noise).json["readings"]
        return np.array([each["power_db"] for each in readings if each["beam"] == beam])

    jittered = readings_db(3, "simulation.jitter_db=0.5")
    assert (jittered.mean(), jittered.std()) == pytest.approx((-40.07, 0.5), abs=0.1)
    # Noise as strong as the signal doubles the power.
    noisy = readings_db(7, "simulation.noise_db=-62")
    assert 10 * np.log10(np.mean(10 ** (noisy / 10))) == pytest.approx(-59, abs=0.8)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("steer --az 3", "az 3, el 0 was not recorded"),
        ("select 4", "beam 4"),
        ("sweep sounding.strategy=refine", "not recorded"),
        ("calibrate --az 0 -o c.json", "not recorded"),
        ("pattern --az=-10:10:10 -o p.csv", "cannot be put in another direction"),
        ("sweep simulation.snr_db=10", "set simulation.noise_db"),
        ("sweep simulation.impairments.phase_deg=10", "simulation.impairments cannot change"),
        ("sweep calibration.file=c.json", "calibration.file cannot change"),
        ("sweep rx.array.rows=2", "remove the rx section"),
        ("sweep codebook.method=stored codebook.beams=6", "6 beams numbered from 2 to 13"),
        ("sweep simulation.layout.unit=power", "would be ignored"),
        ("codebook compare", "--strategy"),
        ("codebook evaluate --strategy nonsense", "nonsense"),
    ],
)
def test_what_a_recording_cannot_answer_is_refused(cli, command, cause):
    write()
    ran = cli(command, PLAY)
    assert ran.status != 0
    assert cause in ran.err


def test_a_recording_is_not_silently_ignored_nor_are_its_keys(cli):
    write()
    config = phasectl.load_config(None, {"simulation.recording": "sweeps.csv"})
    with pytest.raises(phasectl.InputError, match="takes the place of the receiver"):
        phasectl.Bench(config, receiver=lambda: 0.0)
    assert "without simulation.recording" in cli("sweep simulation.jitter_db=1").err


def test_a_gap_is_refused_or_invalid_or_skipped(cli):
    write([POWERS_DB[0], [-60.9, -44.5, "", -61.7, -62.2, -60.4], POWERS_DB[2]])
    refused = cli("sweep --repeat 2", PLAY)
    assert refused.status == 1
    assert "beam 5 was not recorded in sweep 1; set simulation.gaps" in refused.err
    _, second = cli("sweep --json --repeat 2 simulation.gaps=invalid", PLAY).objects
    assert (second["beam"], second["beam_power_db"][5]) == (3, None)
    assert "not_recorded" in second["warning_codes"]
    assert [each["beam"] for each in cli("sweep --json --repeat 2 simulation.gaps=skip", PLAY).objects] == [3, 7]


def test_a_list_of_stored_beams_chooses_among_the_recorded_ones_and_no_real_device_is_opened(cli):
    write()
    Path("beams.csv").write_text("beam,az_deg\n2,-30\n5,0\n7,20\n13,40\n")
    Path("lab.py").write_text("raise SystemExit('the real board was loaded')")
    real = "board.type=python board.file=lab.py board.class=Board receiver.type=python receiver.file=lab.py"
    listed = "codebook.method=stored codebook.directions=beams.csv receiver.function=read sounding.timing=burst"
    result = cli("sweep --json", PLAY, real, listed).json
    assert (result["beam"], result["az_deg"], result["power_db"]) == (5, 0, pytest.approx(-59.5))


def test_the_config_that_made_a_database_replays_it_into_the_same_file(cli):
    config = f"{SMALL} runs.file=runs.sqlite"
    live = cli("sweep --json --repeat 4", config).objects
    for _ in range(2):
        replayed = cli("sweep --json --repeat 5 simulation.recording=runs.sqlite", config).objects
        assert [(each["beam"], each["az_deg"]) for each in replayed] == [
            (each["beam"], each["az_deg"]) for each in [*live, live[0]]
        ]
        assert "recording_repeats" in replayed[4]["warning_codes"]
    other = cli("sweep simulation.recording=runs.sqlite", config, "codebook.method=song")
    assert (other.status, "another codebook" in other.err) == (2, True)


def test_a_strategy_gets_the_weights_of_the_codebook_that_was_recorded(cli):
    cli("sweep runs.file=runs.sqlite", SMALL)
    write(numbers=range(6))
    Path("some.csv").write_text("beam,az_deg,el_deg\n1,-30,0\n4,30,0\n")
    small = dict(setting.split("=") for setting in SMALL.split()[:-1])
    small = {key: int(value) if value.isdigit() else value for key, value in small.items()}
    seen = []

    def look(link):
        seen.append((link.weights, link.words))
        return link.beams[0]

    for overrides in (
        small,
        {"simulation.recording": "runs.sqlite"},
        {"simulation.recording": "sweeps.csv", **small},
        {"simulation.recording": "runs.sqlite", "codebook.method": "stored", "codebook.directions": "some.csv"},
        {"simulation.recording": "sweeps.csv"},
    ):
        with phasectl.Bench(phasectl.load_config(overrides=overrides)) as bench:
            bench.sweep(strategy=look, verify=False)
    (live, _), database, table, some, bare = seen[0], *seen[-4:]
    assert live.shape == (6, 4) and bare == (None, None)
    assert database[0] == pytest.approx(live) and table[0] == pytest.approx(live)
    assert some[0] == pytest.approx(live[[1, 4]]) and database[1] is None


def test_a_scan_gives_the_truth(cli):
    cli("pattern --az=-40:40:20 -o scan.csv", SMALL)
    beam, az_deg, _, power_db = np.loadtxt("scan.csv", delimiter=",", skiprows=1).T
    results = cli("sweep --json --repeat 5 simulation.recording=scan.csv", SMALL).objects
    for result, angle_deg in zip(results, range(-40, 41, 20), strict=True):
        best = beam[az_deg == angle_deg][power_db[az_deg == angle_deg].argmax()]
        truth = result["truth"]
        assert (truth["az_deg"], truth["best_beam"], truth["loss_db"], result["beam"]) == (angle_deg, best, 0, best)


def test_the_scores_are_those_of_repeated_sweeps(cli):
    """A lone strong beam far from the main lobe is what `adaptive` skips, so some sweeps are silently wrong."""
    az_deg = np.linspace(-45, 45, 48)
    power_db = np.array([np.maximum(-40 - (az_deg - user) ** 2 / 40, -70) for user in range(-30, -10)]).round(1)
    power_db[::2, 43] = -35
    write(power_db, range(48))
    Path("beams.csv").write_text("beam,az_deg\n" + "".join(f"{beam},{az}\n" for beam, az in enumerate(az_deg)))
    config = f"{PLAY} codebook.method=stored codebook.directions=beams.csv"
    scores = cli("codebook evaluate --json --strategy exhaustive --strategy adaptive runs.file=r.db", config).objects
    assert not Path("r.db").exists()
    for score in scores:
        results = cli("sweep --json --repeat 20", config, f"sounding.strategy={score['strategy']}").objects
        loss_db = power_db.max(axis=1) - power_db[range(20), [each["beam"] for each in results]]
        assert score["sweeps"] == 20
        assert score["probes"] == pytest.approx(np.mean([each["probes"] for each in results]))
        assert (score["best_share"], score["mean_loss_db"]) == pytest.approx((np.mean(loss_db == 0), loss_db.mean()))
        assert score["silent_errors"] == sum((loss_db > 3) & [not each["warnings"] for each in results])
    assert (scores[0]["best_share"], scores[0]["silent_errors"]) == (1, 0)
    assert scores[1]["mean_loss_db"] > 0


def test_a_labs_own_strategy_gets_the_scores_worked_out_by_hand(cli):
    write()
    Path("mine.py").write_text("def pick(link):\n    return [3, 7][link.measure([3, 7]).argmax()]\n")
    score = cli("codebook evaluate --json --strategy mine.py:pick", PLAY).json
    lost_db = 44.5 - 41.123456789
    assert (score["best_share"], score["worst_loss_db"], score["mean_loss_db"]) == pytest.approx(
        (2 / 3, lost_db, lost_db / 3)
    )


def test_measuring_reads_the_present_sweep_and_only_its_beams():
    write()
    with phasectl.Bench(phasectl.load_config(None, {"simulation.recording": "sweeps.csv"})) as bench:
        for row in POWERS_DB:
            bench.sweep()
            assert bench.measure(NUMBERS).power_db == pytest.approx(row, abs=1e-12)
        for beam in (4, (10, 0), np.zeros((4, 128), int)):
            with pytest.raises(phasectl.InputError, match=r"beam 4 is not|only numbered beams"):
                bench.measure([beam])


def test_a_truth_with_no_direction_is_printed_and_drawn(cli):
    assert "recording: this is the codebook's best beam" in cli("sweep --plot sweep.png", SAMPLE).out
    assert Path("sweep.png").stat().st_size > 1000
    assert cli("sweep --repeat 2", SAMPLE).out.count("0.0 dB below the codebook's best") == 2


def test_the_table_of_scores_says_how_many_sweeps_were_played(cli):
    printed = cli("codebook evaluate --draws 5", SAMPLE).out
    assert "the first 5 of the 12 sweeps of 16 beams" in printed
    assert printed.splitlines()[1].split()[::2][:2] == ["exhaustive", "100.0%"]


def test_a_damaged_run_is_named(cli):
    cli("sweep runs.file=runs.sqlite", SMALL)
    db = sqlite3.connect("runs.sqlite", autocommit=True)
    db.execute("UPDATE runs SET result = '{'")
    db.close()
    assert "damaged" in cli("sweep simulation.recording=runs.sqlite").err
