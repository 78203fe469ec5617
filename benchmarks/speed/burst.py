"""A sweep in bursts against one beam by beam, through a mock SDR whose latency of 137 ms is not announced."""

import sys
import time
from contextlib import closing
from pathlib import Path

from timing import faster

from phasectl import Bench, load_config

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from burst_lab import FrontEnd, Sdr, line_array_amplitudes


def first_sweep(sounding):
    """Return how long a new bench takes, with connecting and finding the latency, and the beam that it picks."""
    front_end = FrontEnd(line_array_amplitudes(13))
    with closing(Sdr(front_end)) as sdr:
        settings = {"codebook": {"method": "stored", "beams": 32}, "receiver": sdr.settings, "sounding": sounding}
        with Bench(load_config(None, settings), board=front_end) as bench:
            started_s = time.perf_counter()
            beam = bench.sweep().beam
            return time.perf_counter() - started_s, beam


def measure():
    in_turn_s, beam = first_sweep({"settle_s": 0.15})
    bursts = sorted(first_sweep({"timing": "burst", "dwell_s": 0.005}) for _ in range(9))
    assert {each[1] for each in bursts} == {beam}
    faster("A first sweep of 32 beams in bursts, 137 ms late", bursts[4][0], in_turn_s, 6)
