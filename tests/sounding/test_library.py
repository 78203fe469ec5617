"""`adaptive` and tracking among stored beams, with a library of earlier sweeps and without one."""

import itertools
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, InputError, load_config
from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
from stored_labs.sets import router, street
from stored_labs.trials import FrontEnd, play, results, scored, write_sweeps


def lobe_db(user, sidelobe=0.0, width=3.0):
    """64 beams, whose peak is 7 dB over a steady floor. Any sidelobes are nine beams away."""
    apart = abs(np.arange(64) - user)
    return 10 * np.log10(1 + 4 * np.exp(-((apart / width) ** 2)) + sidelobe * np.exp(-(((apart - 9) / 1.5) ** 2))) - 17


@pytest.fixture
def lab(cleanup):
    """Return a front end of 64 beams, and a bench on it whose library has a user at each beam."""

    def open_bench(receiver=FrontEnd.power_db, directions_deg=None, **sounding):
        front_end, codebook = FrontEnd(0.1, np.random.default_rng(1)), {"method": "stored", "beams": 64}
        if directions_deg is not None:
            rows = "".join(f"{beam},{az_deg}\n" for beam, az_deg in enumerate(directions_deg))
            Path("beams.csv").write_text("beam,az_deg\n" + rows)
            codebook = {"method": "stored", "directions": "beams.csv"}
        write_sweeps("library.csv", np.array([lobe_db(user) for user in np.arange(0, 64, 0.5)]))
        sounding = {"strategy": "adaptive", "library": "library.csv"} | sounding
        config = load_config(None, {"codebook": codebook, "sounding": sounding})
        return front_end, cleanup(Bench(config, board=front_end, receiver=lambda: receiver(front_end)))

    return open_bench


IN_A_ROW_DEG = np.arange(64) * 1.4 - 44


def test_a_library_finds_each_user_in_a_few_probes_at_any_level(lab):
    front_end, bench = lab()
    probes = []
    for user, level_db in zip(range(1, 64, 5), itertools.cycle((0, -40, 25))):
        front_end.sweep_db = lobe_db(user) + level_db
        result = bench.sweep()
        assert abs(result.beam - user) <= 1 and result.warnings == [] and result.confidence > 0.99
        assert result.power_db == pytest.approx(front_end.sweep_db[result.beam], abs=0.3)
        probes.append(result.probes)
    assert np.mean(probes) < 14


def test_an_untried_library_is_not_doubted_for_a_run_of_readings_on_the_floor(lab):
    for user in range(1, 64, 3):
        front_end, bench = lab()
        front_end.sweep_db = lobe_db(user)
        assert bench.sweep().warnings == []


def test_a_trusted_library_notices_a_sweep_of_quite_another_kind(lab):
    front_end, bench = lab(verify=False)
    rng, silently_wrong = np.random.default_rng(4), 0
    for _ in range(15):
        for user in rng.integers(64, size=5):
            front_end.sweep_db = lobe_db(user)
            bench.sweep()
        front_end.sweep_db = rng.normal(0, 6, 64)
        result = bench.sweep()
        silently_wrong += front_end.sweep_db.max() - front_end.sweep_db[result.beam] > 3 and not result.warnings
    assert silently_wrong == 0


@pytest.mark.parametrize(("name", "most_probes"), [("router", 14), ("street", 18)])
@pytest.mark.parametrize("library", ["right", "gaps"])
def test_the_stand_ins_meet_their_floors(name, most_probes, library):
    score = scored(results(name, library, 50))
    assert score.probes <= most_probes and score.loss_db <= 0.3
    assert score.silently_wrong == 0 and score.right_but_warned <= 0.1


@pytest.mark.figures
@pytest.mark.parametrize(("name", "most_probes"), [("rough router", 14), ("rough street", 18)])
def test_rougher_sets_meet_them_too(name, most_probes):
    score = scored(results(name, "right", 500, seed=2))
    assert score.probes <= most_probes and score.loss_db <= 0.3
    assert score.silently_wrong <= 0.01 and score.right_but_warned <= 0.1


@pytest.mark.parametrize("library", ["beams renumbered", "half the places", "12 sweeps"])
@pytest.mark.parametrize("name", ["router", "street"])
def test_a_wrong_library_costs_probes_and_not_the_beam(name, library):
    played = results(name, library, 25)
    assert max(loss_db for _, loss_db in played) < 3
    if library == "beams renumbered":
        assert np.mean(["library_misfit" in result.warning_codes for result, _ in played]) > 0.5


def test_a_beam_that_the_library_lacks_is_read(lab):
    front_end, bench = lab(library="gaps.csv")
    library_db = np.array([lobe_db(user) for user in range(64)])
    library_db[:, [5, 63]] = np.nan
    write_sweeps("gaps.csv", library_db)
    for odd_one in (5, 63):
        front_end.sweep_db = lobe_db(30)
        front_end.sweep_db[odd_one] += 14
        assert bench.sweep().beam == odd_one


def test_a_passer_by_and_a_ceiling_are_not_silently_wrong(lab):
    count = itertools.count()
    faults = [
        lambda front_end: front_end.power_db() - 15 * (3 <= next(count) % 13 < 8),
        lambda front_end: min(front_end.power_db(), -15),
    ]
    for fault in faults:
        front_end, bench = lab(fault)
        for user in range(4, 64, 7):
            front_end.sweep_db = lobe_db(user)
            result = bench.sweep()
            assert front_end.sweep_db[result.beam] > -13 or result.warnings


def test_a_late_receiver_is_allowed_for(lab, virtual_clock):
    pipeline = [-17.0]
    front_end, bench = lab(lambda front_end: pipeline.append(front_end.power_db()) or pipeline.pop(0))
    front_end.sweep_db = lobe_db(40)
    result = bench.sweep()
    assert abs(result.beam - 40) <= 1 and result.warning_codes == ["lag_corrected"]


def test_a_user_who_moves_during_the_search_is_found_where_they_are(lab):
    read = []

    def receiver(front_end):
        if front_end.beam == 20 and 20 in read:  # The winner is being read again.
            front_end.sweep_db = lobe_db(read[0], width=1)
        read.append(front_end.beam)
        return front_end.power_db()

    front_end, bench = lab(receiver, verify=False)
    front_end.sweep_db = lobe_db(20)
    assert bench.sweep().beam == read[0] != 20


def test_an_invalid_beam_is_passed_over(lab):
    front_end, bench = lab(lambda front_end: math.nan if front_end.beam == 40 else front_end.power_db())
    front_end.sweep_db = lobe_db(40)
    result = bench.sweep()
    assert result.beam in (39, 41) and result.warning_codes == ["invalid_readings"]


@pytest.mark.parametrize("most", [6, 10, 20])
def test_max_probes_holds_whether_or_not_the_library_fits(lab, most):
    front_end, bench = lab(max_probes=most)
    for front_end.sweep_db in (lobe_db(11), lobe_db(50), np.random.default_rng(2).normal(0, 6, 64)):
        result = bench.sweep()
        assert result.probes <= most
        assert front_end.sweep_db.max() - front_end.sweep_db[result.beam] < 3 or result.warnings


def test_a_designed_codebook_learns_its_room_from_its_own_runs(cli):
    places = [(-40, 10), (5, -20), (30, 25)] * 12
    rows = "".join(f"{link},{az_deg},{el_deg},0,0\n" for link, (az_deg, el_deg) in enumerate(places))
    Path("links.csv").write_text("link,az_deg,el_deg,gain_db,phase_deg\n" + rows)
    room = "simulation.channel=paths simulation.paths=links.csv simulation.snr_db=15 runs.file=runs.sqlite"
    sweep = f"sweep --json sounding.strategy=adaptive sounding.library=runs sounding.verify=false {room} --repeat"
    first, later = cli(sweep, "36").objects, cli(sweep, "9").objects  # The second knows only what was recorded.
    assert first[0]["probes"] > 32 and first[0]["warnings"] == []
    assert np.mean([each["probes"] for each in first[-9:]]) < 12 > np.mean([each["probes"] for each in later])
    assert max(each["truth"]["loss_db"] for each in first + later) < 0.5


def test_a_designed_codebook_is_steered_freely_when_its_library_misfits(cli):
    write_sweeps("other.csv", router(0, 1).library_db[:, :32])
    user = "simulation.channel=fixed simulation.az_deg=20 simulation.snr_db=25"
    result = cli("sweep --json sounding.strategy=adaptive sounding.library=other.csv", user).json
    assert (result["beam"], result["warning_codes"]) == (None, ["library_misfit"])
    assert result["truth"]["loss_to_ideal_db"] < 0.5
    for most in (12, 16, 20, 24):
        limited = cli(
            f"sweep --json sounding.strategy=adaptive sounding.library=other.csv sounding.max_probes={most}", user
        )
        assert limited.json["probes"] <= most


def test_evaluate_uses_the_library_on_a_recording_and_on_channels(cli):
    stand_in = street(0, 20)
    np.save("drives.npy", 10 ** (stand_in.library_db / 10))
    library = "sounding.strategy=adaptive sounding.library=drives.npy sounding.library_layout.unit=power"
    score = cli("codebook evaluate --json", library, f"simulation.recording={write_sweeps('u.csv', stand_in.users_db)}")
    assert score.json["probes"] < 14 and score.json["mean_loss_db"] < 0.3

    user = "simulation.channel=fixed simulation.az_deg=20 simulation.snr_db=20"
    cli("sweep --repeat 20 sounding.verify=false runs.file=runs.sqlite", user)
    score = cli("codebook evaluate --json --draws 20 sounding.strategy=adaptive sounding.library=runs.sqlite", user)
    assert score.json["probes"] < 9


def test_a_scan_is_a_library(cli):
    front_end = ("-c", ROOT / "configs/stored-beams.yaml", "positioner.type=simulated simulation.snr_db=30")
    assert cli("pattern --az=-45:45:1.5 -o scan.csv", *front_end).status == 0
    swept = cli("sweep --json --repeat 12 sounding.strategy=adaptive sounding.library=scan.csv", *front_end).objects
    assert np.median([each["probes"] for each in swept]) < 10 and max(each["truth"]["loss_db"] for each in swept) < 1


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("sounding.library=nowhere.csv", "nowhere.csv"),
        ("sounding.library=wide.csv", "has 64 beams .* but the config's codebook has 32"),
        ("sounding.library=thin.csv", "no sweep in .*thin.csv has read a quarter of the 32 beams"),
        ("sounding.library=runs sounding.paths=2", "sounding.paths would be ignored"),
        ("sounding.library_layout.unit=db", "library_layout would be ignored"),
        ("sounding.library=runs rx.array.rf_chains=1", "cannot serve a link of two"),
    ],
)
def test_a_library_that_cannot_serve_is_refused(cli, flags, says):
    write_sweeps("wide.csv", np.array([lobe_db(3)]))
    write_sweeps("thin.csv", np.array([[-1.0, -2.0]]))
    ran = cli("sweep sounding.strategy=adaptive", flags)
    assert (ran.status, ran.err.count("\n")) == (2, 1) and re.search(says, ran.err)


def test_a_daemon_reads_only_the_library_of_its_own_config(daemon):
    stand_in = street(0, 5)
    recording, library = write_sweeps("u.csv", stand_in.users_db), write_sweeps("drives.csv", stand_in.library_db)
    client = daemon({"simulation.recording": recording, "sounding.library": library}).client()
    assert client.sweep(strategy="adaptive").probes < 20 < client.sweep(strategy="adaptive", library=None).probes
    for operation in (client.sweep, client.track):
        with pytest.raises(InputError, match="may not name a file"):
            operation(library=recording)


def test_without_a_library_a_low_peak_still_saves_probes(lab):
    front_end, bench = lab(directions_deg=IN_A_ROW_DEG, library=None)
    probes = []
    for user in range(3, 63, 6):
        front_end.sweep_db = lobe_db(user, width=4.5)
        result = bench.sweep()
        assert abs(result.beam - user) <= 1 and result.warnings == []
        probes.append(result.probes)
    assert np.mean(probes) <= 45


def test_two_beams_in_one_direction_are_both_read(lab):
    """Each direction has a wide beam and a narrow one, which has more gain."""
    front_end, bench = lab(directions_deg=np.repeat(IN_A_ROW_DEG[::2], 2), library=None)
    for user in range(1, 64, 10):
        front_end.sweep_db = 3 * lobe_db(20, width=8)
        front_end.sweep_db[user] = front_end.sweep_db.max() + 6
        assert bench.sweep().beam == user


@pytest.mark.parametrize("directions_deg", [IN_A_ROW_DEG, None], ids=["directions", "numbers"])
@pytest.mark.parametrize(("library", "gain_db"), [(None, 0), (None, 4), ("library.csv", 0), ("library.csv", 4)])
def test_tracking_leaves_a_sidelobe_after_a_jump(lab, directions_deg, library, gain_db):
    """With 4 dB more gain, the sidelobe is as strong as the main lobe was, so the link shows no drop at all."""
    front_end, bench = lab(directions_deg=directions_deg, library=library)
    write_sweeps("library.csv", np.array([lobe_db(user, sidelobe=1) for user in np.arange(0, 64, 0.5)]))
    for start in range(16, 64, 12):
        front_end.sweep_db = lobe_db(start, sidelobe=1)
        for update in range(4):
            bench.track(restart=update == 0)
        front_end.sweep_db = lobe_db(start - 9, sidelobe=1) + gain_db
        beams = [bench.track().beam for _ in range(5 if gain_db and not library else 1)]
        assert abs(beams[-1] - (start - 9)) <= 1


def test_tracking_keeps_to_its_probes_on_a_link_that_keeps_dropping():
    rng = np.random.default_rng(3)
    stand_in = street(0, 300, in_order=True)
    fading = stand_in._replace(users_db=stand_in.users_db + rng.normal(0, 1.5, (300, 1)))
    assert scored(play(fading, None, rng, "track")).probes < 10.5


@pytest.mark.figures
def test_tracking_on_the_street_meets_its_floors_and_does_better_with_a_library():
    plain, guided = (scored(results("rough street", library, 2500, "track", seed=2)) for library in ("none", "right"))
    assert plain.silently_wrong < 0.01 and plain.probes <= 10
    assert guided.loss_db < plain.loss_db and guided.silently_wrong <= plain.silently_wrong and guided.probes <= 10
