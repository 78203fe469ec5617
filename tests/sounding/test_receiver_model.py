"""The model of the receiver against noise that is drawn here, and what a check, a calibration and a scan gain by it."""

import numpy as np
import pytest
from trials import sweeps, thermal

from phasectl import Bench, BenchError, load_config
from phasectl.model.receiver import ReceiverModel

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}


def noisy_powers(rng, amplitude, shape):
    return abs(amplitude + rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]) ** 2


@pytest.mark.parametrize("amplitude", [0, 1, 2, 10])
def test_the_spread_is_that_of_a_field_in_noise(amplitude):
    powers = noisy_powers(np.random.default_rng(0), amplitude, (20_000,))
    assert ReceiverModel(1.0).spread(powers.mean()) == pytest.approx(np.sqrt(powers).std(), rel=0.05)


def test_a_fit_to_dark_beams_seldom_doubts_a_steady_strong_one():
    rng = np.random.default_rng(0)
    fits = [ReceiverModel.fit(noisy_powers(rng, 0, (32, 2))) for _ in range(50)]
    assert np.mean([fit.agree(*pair) for fit in fits for pair in noisy_powers(rng, 4, (40, 2))]) > 0.98


def test_a_change_counts_only_if_it_is_both_real_and_large():
    quiet, noisy = ReceiverModel(1e-6), ReceiverModel(0.1)
    assert (quiet.agree(1, 0.9), quiet.has_changed(1, 0.9)) == (False, False)
    assert (quiet.has_changed(1, 0.5), noisy.has_changed(1, 0.5)) == (True, False)


def test_a_meter_of_whole_db_is_not_taken_for_a_source_that_drops_out():
    def read(field, rng):
        return 10 ** (round(20 * np.log10(abs(field + thermal(rng, 0.03)))) / 10)

    assert not any(codes for _, codes, _ in sweeps(read, 40, shape=(4, 1), beams=16))


class Lab:
    """A line of eight elements that is turned by hand. Its best beam reads 0 dB, before the `meter` has its say."""

    def __init__(self, meter=float, seed=0, snr_db=45):
        self.meter, self.rng, self.noise, self.az_deg = meter, np.random.default_rng(seed), 10 ** (-snr_db / 20), 0.0
        self.set_words([[0] * 8])

    def set_words(self, words):
        self.turns = np.array(words[0]) / 64

    def turn(self, prompt):
        self.az_deg = float(prompt.split("az ")[1].split(",")[0])

    def read(self):
        field = np.exp(2j * np.pi * (self.turns - np.arange(8) * np.sin(np.radians(self.az_deg)) / 2)).mean()
        return self.meter(20 * np.log10(abs(field + thermal(self.rng, self.noise))))

    def bench(self):
        return Bench(load_config(None, ROW | {"positioner.type": "manual"}), board=self, receiver=self.read)

    def scan_codes(self, beams, first_deg=-7):
        with self.bench() as bench:
            return bench.pattern(np.arange(first_deg, 41, 4), beams=beams, prompt=self.turn).warning_codes


@pytest.mark.parametrize("beams", [[4], None])
def test_a_scan_against_a_ceiling_is_warned_of(beams):
    assert "saturated" in Lab(lambda level_db: min(level_db, -6)).scan_codes(beams)
    assert Lab().scan_codes(beams) == []


@pytest.mark.parametrize("meter", [float, round])
@pytest.mark.parametrize("beams", [[4], None])
def test_neither_rounding_nor_noise_at_a_weak_first_angle_is_called_drift(meter, beams):
    assert [Lab(meter, seed).scan_codes(beams, -8) for seed in range(6)] == [[]] * 6


def test_a_single_beam_still_shows_real_drift():
    lab = Lab(lambda level_db: level_db + 2 * (len(visited) > 5), snr_db=60)
    visited = []
    with lab.bench() as bench:
        scan = bench.pattern(range(0, 41, 4), beams=[4], prompt=lambda text: visited.append(lab.turn(text)))
    assert "drift" in scan.warning_codes


def test_a_calibration_against_a_ceiling_asks_for_less_signal_and_not_for_more():
    with Lab(lambda level_db: min(level_db, -12)).bench() as bench, pytest.raises(BenchError) as refusal:
        bench.calibrate(0)
    assert "saturates near -12.0 dB" in str(refusal.value) and "raise" not in str(refusal.value)


class StoredLab:
    """Sixteen beams on one lobe, or on none."""

    def __init__(self, meter, steers=True):
        self.meter, self.steers, self.beam, self.rng = meter, steers, 0, np.random.default_rng(0)

    def select_beam(self, index):
        self.beam = index

    def read(self):
        return self.meter(0.5 - 3 * abs(self.beam - 6.3) * self.steers + self.rng.normal(0, 0.1))

    def finding(self):
        config = load_config(None, {"codebook": {"method": "stored", "beams": 16}})
        with Bench(config, board=self, receiver=self.read) as bench:
            return next(each for each in bench.check().findings if each.step == "beams")


def test_check_tells_stored_beams_that_clip_from_sound_ones_and_from_rounding():
    clipped = StoredLab(lambda level_db: min(level_db, -8)).finding()
    assert (clipped.status, "saturates near -8.0 dB" in clipped.detail) == ("warning", True)
    assert [StoredLab(round, steers).finding().status for steers in (True, False)] == ["ok", "failed"]
