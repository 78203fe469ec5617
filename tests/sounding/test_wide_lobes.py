"""A lobe that stands high is not flat, however many beams wide it is."""

import numpy as np
import pytest

import phasectl


class Link:
    """A board and a meter that jitters. The board holds 31 beams, or takes words for a line of four elements."""

    def __init__(self, beams_to_null=None):
        self.rng, self.beams_to_null, self.user, self.power = np.random.default_rng(0), beams_to_null, 0.0, 1.0

    def select_beam(self, index):
        self.power = np.sinc((index - 15 - 7 * self.user) / self.beams_to_null) ** 2

    def set_words(self, words):
        self.power = abs(np.exp(2j * np.pi * (np.array(words[0]) / 64 - 0.35 * self.user * np.arange(4))).mean()) ** 2

    def read(self):
        return 10 * np.log10(self.power + 0.002) + self.rng.normal(0, 0.3)

    def count_doubted(self, config, strategy):
        doubted = 0
        with phasectl.Bench(phasectl.load_config(overrides=config), board=self, receiver=self.read) as bench:
            for user in np.linspace(-1, 1, 12):
                self.user = user
                doubted += bool({"flat", "low_confidence"} & set(bench.sweep(strategy=strategy).warning_codes))
        return doubted


@pytest.mark.parametrize("beams_to_null", [12, 20])
@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "adaptive"])
def test_a_wide_lobe_of_stored_beams_is_not_doubted(tmp_path, strategy, beams_to_null):
    path = tmp_path / "beams.csv"
    path.write_text("beam,az_deg\n" + "".join(f"{beam},{2 * beam - 30}\n" for beam in range(31)))
    config = {"codebook": {"method": "stored", "directions": str(path)}}
    assert Link(beams_to_null).count_doubted(config, strategy) == 0


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
def test_a_wide_lobe_of_designed_beams_is_not_doubted(strategy):
    config = {
        "array": {"columns": 4, "rows": 1, "rf_chains": 1, "phase_bits": 6},
        "codebook": {"method": "steering", "beams": [32, 1]},
    }
    assert Link().count_doubted(config, strategy) <= 1
