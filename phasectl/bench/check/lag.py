"""The step of a check that measures the receiver's lag, as a sweep would, and says what to set."""

from collections.abc import Sequence

import numpy as np

from phasectl.bench.receiver.lag.contrast import STAGE
from phasectl.bench.receiver.lag.finding import describe_lag, is_covered, measure_lag, settings_for
from phasectl.bench.receiver.lag_memory import NO_LAG
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.states import States
from phasectl.model.beam import Beam
from phasectl.model.probes import Choice, Measure

from .findings import Verdict

_RANDOM_BEAMS = 4


def contrasting_beams(states: States, towards: Beam) -> list[Choice]:
    """Return a beam at the receiver and one with a null there. On an uncalibrated array, random ones may do better."""
    elements, rng = towards.words.shape[1], np.random.default_rng(0)
    halved = states.nearest(states.outputs(towards.words) * np.where(np.arange(elements) < elements // 2, -1, 1))
    tries = [towards.words, halved, *rng.choice(states.words, (_RANDOM_BEAMS, *towards.words.shape))]
    return [Beam(words, towards.baseband, is_raw=True) for words in tries]


def judge_lag(runner: ProbeRunner, beams: Sequence[Choice]) -> Verdict:
    """It fails only a lag that nothing has allowed for so far. The bench allows for it from then on."""
    sounding, memory = runner.config.sounding, runner.receiver.lag
    if sounding.timing == "burst":
        runner.measure(Measure(beams, STAGE))
        if (latency_s := memory.stream_latency_s) is not None:
            return "ok", f"a change shows after {1e3 * max(latency_s, 0):.1f} ms, which each burst allows for"
    lag = measure_lag(runner.stepper, beams, is_thorough=True)
    if lag is None:
        return "warning", (
            "no two beams read clearly apart within a second of switching; raise the signal, give the receiver's "
            "direction, or shorten its averaging"
        )
    if lag == NO_LAG:
        return "ok", "the first reading after a change already shows it; sounding.settle_s can be 0"
    if is_covered(lag, sounding.discard, sounding.settle_s):
        return "ok", f"{describe_lag(lag)}, which the settings allow for; it needs {settings_for(lag)}"
    if memory.found is not None and is_covered(lag, *memory.allowance(sounding)):
        found = memory.found
        return "ok", f"{describe_lag(found)}, which this bench allows for; to keep that, use {settings_for(found)}"
    found = memory.allow_for(lag)
    return "failed", f"{describe_lag(found)}; use {settings_for(found)}"
