"""Many sweeps against a receiver that is one line of maths, with no board or socket in between."""

import numpy as np

from phasectl import design_codebook, load_config
from phasectl.evaluation.offline import IdealBench
from phasectl.model.probes import Readings
from phasectl.sounding.context import SweepContext
from phasectl.sounding.trust.confirm import WinnerCheck
from support import response


def sweeps(read, count, strategy="exhaustive", shape=(8, 1), beams=16, az_deg=25, keep_bench=False, confirm=1):
    """Yield each sweep's loss in dB, warning codes and probes. `read` turns a field, 1 at best, into a power."""
    array = {"columns": shape[0], "rows": shape[1], "rf_chains": 1}
    settings = {"array": array, "codebook": {"method": "steering", "beams": beams}, "sounding.strategy": strategy}
    config = load_config(None, settings | {"sounding.confirm": confirm})
    codebook, rng = design_codebook(config), np.random.default_rng(0)
    weights_of, context = IdealBench(codebook, config.sounding, False, 0).weights, SweepContext(codebook)
    channel = response(*shape, az_deg, 8 if shape[1] > 1 else 0)
    channel /= abs(codebook.weights @ channel.conj()).max()
    for _ in range(count):
        if not keep_bench:
            context.winner_check = WinnerCheck(codebook.numbers)
        procedure, answer, probes = context.start(config.sounding), None, 0
        try:
            while True:
                fields = [np.vdot(channel, weights_of(beam)) for beam in procedure.send(answer).beams]
                answer, probes = Readings(np.array([read(field, rng) for field in fields])), probes + len(fields)
        except StopIteration as end:
            loss_db = -20 * np.log10(abs(np.vdot(channel, weights_of(end.value.choice))) + 1e-9)
            yield loss_db, [warning.code for warning in end.value.warnings], probes


def thermal(rng, amplitude=1.0):
    return amplitude * complex(*rng.normal(0, 0.5**0.5, 2))


def jitter(rng, sigma_db):
    return 10 ** (rng.normal(0, sigma_db) / 10)
