"""A receiving end under a daemon of its own."""

import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from link_lab import PATHS, SMALL, Lab

from phasectl import Bench, BenchError, Client, InputError, load_config
from phasectl.bench.controller import Controller
from phasectl.daemon.server import Daemon
from support import ANY_PORT, ROOT, example, free_port


class FarDaemon:
    def __init__(self, board, endpoint=ANY_PORT):
        config = load_config(None, SMALL["rx"] | {"daemon.bind": endpoint, "runs.file": "far.sqlite"})
        self._bench = Controller(config, own_board=board)
        self._daemon = Daemon(self._bench, config)
        self.endpoint = self._daemon.endpoint
        self._thread = threading.Thread(target=self._daemon.serve)
        self._thread.start()

    def close(self):
        """Stop as a killed daemon would, with the board left as it is."""
        if self._thread.is_alive():
            self._daemon.stop()
            self._thread.join()
            self._daemon.close()
            self._bench.close()


def near(lab, far, **overrides):
    settings = SMALL | {"rx": {"connect": far.endpoint}, "receiver.timeout_s": 30} | overrides
    return Bench(load_config(None, settings), board=lab.tx, receiver=lab.read)


def test_a_far_end_is_calibrated_aligned_and_left_free(cleanup):
    lab = Lab(PATHS[:1], 30, np.exp(2j * np.pi * np.random.default_rng(1).random(8)))
    far = cleanup(FarDaemon(lab.rx))
    client = cleanup(Client(far.endpoint))
    with near(lab, far) as bench:
        calibration = bench.calibrate(-35, -12, end="rx", hold=(25, 10))
        assert client.status().calibration == calibration.digest
        result = bench.sweep(strategy="adaptive")
        assert lab.loss_db() < 0.3 and result.rx.calibration == calibration.digest
        result = bench.sweep()
        assert (client.status().state, client.status().beam, client.status().holder) == (
            "latched",
            result.rx.beam,
            None,
        )
        client.steer(5)
        assert bench.status().rx.state == "unknown"
        assert bench.safe() and not (lab.tx.is_on or lab.rx.is_on)


@pytest.mark.parametrize("when", ["early", "at the last reading"])
def test_a_far_daemon_that_restarts_in_mid_sweep_yields_no_result(cleanup, when):
    lab, endpoint = Lab(), f"tcp://127.0.0.1:{free_port()}"
    far = cleanup(FarDaemon(lab.rx, endpoint))
    bench = cleanup(near(lab, far))
    bench.sweep()
    restart_at = lab.readings + (5 if when == "early" else 16 * 8 + 1)

    def restart():
        if lab.readings == restart_at:
            far.close()
            cleanup(FarDaemon(lab.rx, endpoint))

    lab.on_reading = restart
    with pytest.raises(BenchError, match=r"^the receiving end \(rx\): .*; tx: .*; rx: "):
        bench.sweep(resound_ratio=1)
    assert not (lab.tx.is_on or lab.rx.is_on)
    assert bench.sweep().warnings == []


def test_a_far_daemon_that_has_lost_its_calibration_says_so_even_to_a_new_bench(cleanup):
    lab, endpoint = Lab(PATHS[:1], 30), f"tcp://127.0.0.1:{free_port()}"
    far = cleanup(FarDaemon(lab.rx, endpoint))
    cleanup(near(lab, far)).calibrate(-35, -12, end="rx", hold=(25, 10))
    far.close()
    bench = cleanup(near(lab, cleanup(FarDaemon(lab.rx, endpoint))))
    assert bench.sweep().warning_codes == bench.steer(0, end="rx").warning_codes == ["calibration_gone"]


def test_a_daemon_is_not_used_without_the_receivers_calibration_that_the_config_names(cli, service):
    Path("link.yaml").write_text(str(SMALL | {"simulation": {"snr_db": 30}}))
    Path("calibrated.yaml").write_text(str(SMALL | {"rx": SMALL["rx"] | {"calibration": {"file": "rx.json"}}}))
    cli("calibrate -c link.yaml --end rx --az 0 -o rx.json")
    endpoint = service(f"daemon -c link.yaml daemon.bind={ANY_PORT}")[1]["daemon"]
    assert "--end rx" in cli("sweep -c calibrated.yaml --connect", endpoint).err
    cli("load rx.json --end rx --connect", endpoint)
    assert cli("sweep --json -c calibrated.yaml --connect", endpoint).json["rx"]["calibration"]


def test_safe_switches_off_the_transmitter_though_the_receivers_config_is_wrong(cli):
    Path("lab.py").write_text(
        "class Tx:\n    def set_words(self, words): pass\n    def make_safe(self): open('off', 'w').close()\n"
    )
    boards = [f"{end}board.{key}" for end in ("", "rx.") for key in ("type=python", "file=lab.py")]
    ran = cli("safe array.rf_chains=1 board.class=Tx rx.board.class=Nope", *boards)
    assert ran.status == 2 and "rx: it could not be made safe" in ran.err and Path("off").exists()


def test_a_far_end_that_is_made_safe_in_mid_sweep_stays_safe(cleanup):
    lab = Lab()
    far = cleanup(FarDaemon(lab.rx))
    client = cleanup(Client(far.endpoint))
    lab.on_reading = lambda: lab.readings == 5 and client.safe()
    with pytest.raises(BenchError, match="made safe"):
        cleanup(near(lab, far)).sweep()
    assert (lab.tx.is_on, lab.rx.is_on, lab.readings) == (False, False, 5)


def test_a_far_daemon_that_vanishes_leaves_the_transmitter_safe_and_says_what_is_unknown(cleanup):
    lab = Lab()
    far = cleanup(FarDaemon(lab.rx))
    lab.on_reading = lambda: lab.readings == 5 and far.close()
    with pytest.raises(
        BenchError, match=r"^switch it off by hand: rx: any amplifiers there may .*receiving end \(rx\)"
    ):
        cleanup(near(lab, far, **{"rx.timeout_s": 1})).sweep()
    assert not lab.tx.is_on


def test_a_far_end_that_somebody_holds_is_left_alone_unless_the_lease_is_given(cleanup):
    lab = Lab()
    far = cleanup(FarDaemon(lab.rx))
    client = cleanup(Client(far.endpoint))
    lease = client.hold(600, "the next bench")
    client.steer(10)
    with pytest.raises(BenchError, match=r"held by the next bench.*rx: it was left alone"):
        cleanup(near(lab, far)).sweep()
    assert lab.rx.is_on and client.status().az_deg == 10
    assert cleanup(near(lab, far, **{"rx.lease": lease})).select(2, end="rx").rx.beam == client.status().beam == 2
    assert client.status().holder == "the next bench"


def test_a_rehearsal_never_drives_a_real_far_end(cleanup):
    lab = Lab()
    settings = SMALL | {"rx": {"connect": cleanup(FarDaemon(lab.rx)).endpoint}, "simulation.emulate": True}
    with pytest.raises(InputError, match="rehearsal"), Bench(load_config(None, settings)) as bench:
        bench.sweep()
    assert lab.rx.weights is None


def test_the_walk_with_two_sivers_kits(cli, service):
    for name in ("tx", "rx"):
        shutil.copy(ROOT / f"configs/sivers-link-{name}.yaml", ".")
    start_rx, start_tx = (
        line.removeprefix("$ phasectl ") for line in example("docs/two-ends.md", "daemon -c").splitlines()
    )
    _, rx = service(start_rx, f"daemon.bind={ANY_PORT}")
    _, tx = service(start_tx, f"daemon.bind={ANY_PORT} rx.connect={rx['daemon']}")
    results = []
    for line in example("docs/two-ends.md", "calibrate --connect").splitlines():
        ran = cli(line.removeprefix("$ phasectl ").replace("tcp://127.0.0.1:5570", tx["daemon"]), "--json")
        assert ran.status == 0, ran.err
        results += [result for result in ran.objects if "truth" in result]
    assert len(results) == 11 and Path("rx.json").exists()
    for result in results:
        truth = result["truth"]
        assert (result["az_deg"], result["rx"]["az_deg"]) == pytest.approx((truth["az_deg"], truth["rx_az_deg"]), abs=3)
        assert truth["loss_to_ideal_db"] < 3
    assert cli("status --json --connect", rx["daemon"]).json["az_deg"] == results[-1]["rx"]["az_deg"]
