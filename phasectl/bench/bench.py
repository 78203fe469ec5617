"""The bench and its operations."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from phasectl_drivers.board import Step

from ..beam import Beam, pairs
from ..codebook.model import Codebook
from ..config.schema import Config
from ..errors import BenchError, InputError
from ..geometry import decibels
from ..sounding.exhaustive import exhaustive, limited_feedback
from ..sounding.strategy import Outcome
from .beams import Beams, check_direction
from .checkup import Checker
from .loop import Loop
from .results import Checkup, Result
from .rig import Rig


class Bench:
    """Owns the board and the receiver link, which open on first use. Closing leaves the beam latched."""

    def __init__(self, config: Config | None = None, *, progress: Callable[[float], None] | None = None) -> None:
        self._config = config or Config()
        self._rig = Rig(self._config)
        self._beams = Beams(self._config, progress)
        self._handled: BaseException | None = None

    @property
    def codebook(self) -> Codebook:
        return self._beams.codebook

    def sweep(self) -> Result:
        """Sound the beams, feed the winner back, and latch it."""
        sounding, beams = self._config.sounding, len(self.codebook)
        with self._operation() as loop:
            self._rig.board.prepare()
            rule = {"feedback": sounding.feedback, "resound_ratio": sounding.resound_ratio}
            loop.tell("begin", beams=beams, coherent=self._config.receiver.coherent, **rule)
            by_index = sounding.feedback == "index"
            result = self._finish(
                loop, loop.follow(limited_feedback(beams) if by_index else exhaustive(beams, sounding.resound_ratio))
            )
            loop.tell("winner", beam=result.beam)
            return result

    def steer(self, az_deg: float, el_deg: float = 0.0) -> Result:
        """Latch one full-gain beam."""
        beam = self._beams.steered(az_deg, el_deg)
        with self._operation() as loop:
            self._rig.board.prepare()
            return self._finish(loop, Outcome(beam))

    def check(self, az_deg: float | None = None, el_deg: float = 0.0, *, elements: bool = True) -> Checkup:
        """Try each part of the bench. Give the receiver's direction to test for a mirrored axis."""
        check_direction(az_deg or 0.0, el_deg)
        with self._operation() as loop:
            checkup = Checker(self._config, self._rig, self._beams, loop).run(
                None if az_deg is None else (az_deg, el_deg), elements
            )
            self._rig.board.make_safe()
            return checkup

    def safe(self, *, reset: bool = False) -> bool:
        """Pinch off any amplifiers, and say whether there are some. Reset only with their drain supply off."""
        with self._operation():
            self._rig.board.reset() if reset else self._rig.board.prepare()
            self._rig.board.make_safe()
        return self._rig.hardware.has_amplifiers

    def close(self) -> None:
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is not None and error is not self._handled and not isinstance(error, InputError):
                self._recover(error)
        finally:
            self.close()

    @contextmanager
    def _operation(self) -> Iterator[Loop]:
        try:
            yield Loop(self._config, self._rig, self._beams)
        except BaseException as error:
            self._recover(error)
            raise

    def _recover(self, error: BaseException) -> None:
        self._handled = error
        try:
            self._rig.board.make_safe()
        except BenchError as unsafe:
            self._handled = BenchError(f"{str(error) or 'interrupted'}. Also, {unsafe}")
            raise self._handled from None

    def _finish(self, loop: Loop, outcome: Outcome) -> Result:
        beam = loop.latch(outcome.choice)
        index = None if isinstance(outcome.choice, Beam) else outcome.choice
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
            beam_power_db=[] if outcome.beam_power is None else [_db(power) for power in outcome.beam_power],
            grid=None if index is None else self.codebook.grid,
            codebook=None if index is None else self.codebook.digest,
            warnings=outcome.warnings,
        )


def dry_run(config: Config, direction: tuple[float, float] | None) -> Iterator[Step]:
    """The frames of a steered beam, or else of the whole codebook. Opens nothing."""
    board, beams = Rig(config).board, Beams(config, None)
    return board.plan([beams.steered(*direction).words] if direction else beams.table, as_table=not direction)


def _db(ratio: float | None) -> float | None:
    return None if ratio is None or math.isnan(ratio) else float(decibels(ratio))
