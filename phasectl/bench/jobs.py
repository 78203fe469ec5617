"""What each operation does with the loop."""

import math

from ..beam import Beam, pairs
from ..errors import InputError
from ..geometry import decibels
from ..sounding.exhaustive import exhaustive, limited_feedback
from ..sounding.strategy import Outcome
from .checkup import Checker
from .loop import Loop
from .requests import Check, Operation, Select, Steer, Sweep
from .results import Checkup, Result


def validate(request: Operation, loop: Loop) -> None:
    """Bad input is refused here, before anything is touched or recorded."""
    if isinstance(request, Sweep | Select):
        count = len(loop.beams.codebook)
        if isinstance(request, Select) and request.beam >= count:
            raise InputError(f"beam {request.beam} is not in the codebook; use 0 to {count - 1}")


def perform(request: Operation, loop: Loop) -> Result | Checkup:
    if isinstance(request, Check):
        return Checker(loop).run(None if request.az_deg is None else (request.az_deg, request.el_deg), request.elements)
    loop.rig.board.prepare()
    if isinstance(request, Steer):
        return _finish(loop, Outcome(loop.beams.steered(request.az_deg, request.el_deg)))
    if isinstance(request, Select):
        return _finish(loop, Outcome(request.beam))
    return _sweep(loop)


def _sweep(loop: Loop) -> Result:
    sounding, beams = loop.config.sounding, len(loop.beams.codebook)
    rule = {key: getattr(sounding, key) for key in ("feedback", "resound_ratio", "discard", "average")}
    loop.tell("begin", beams=beams, coherent=loop.config.receiver.coherent, **rule)
    by_index = sounding.feedback == "index"
    result = _finish(
        loop, loop.follow(limited_feedback(beams) if by_index else exhaustive(beams, sounding.resound_ratio))
    )
    loop.tell("winner", beam=result.beam)
    return result


def _finish(loop: Loop, outcome: Outcome) -> Result:
    beam = loop.latch(outcome.choice)
    loop.rig.board.verify()
    index = None if isinstance(outcome.choice, Beam) else outcome.choice
    codebook = loop.beams.codebook if index is not None or outcome.cycles else None
    return Result(
        beam=index,
        az_deg=beam.az_deg,
        el_deg=beam.el_deg,
        power_db=_db(outcome.power),
        margin_db=_db(outcome.margin),
        probes=loop.probes,
        cycles=outcome.cycles,
        elapsed_s=loop.elapsed_s,
        timing=loop.timing,
        words=beam.words.tolist(),
        baseband=pairs(beam.baseband),
        readings=loop.readings,
        beam_power_db=[] if outcome.beam_power is None else [_db(power) for power in outcome.beam_power.tolist()],
        grid=codebook.grid if codebook else None,
        codebook=codebook.digest if codebook else None,
        simulated=loop.rig.world is not None,
        warnings=[*outcome.warnings, loop.warning] if loop.warning else outcome.warnings,
    )


def _db(ratio: float | None) -> float | None:
    return None if ratio is None or math.isnan(ratio) else float(decibels(ratio))
