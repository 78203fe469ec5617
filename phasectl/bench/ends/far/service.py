"""The far daemon's side: it lends its array to another bench, one step at a time."""

from dataclasses import dataclass

import numpy as np

from phasectl.bench.ends.latcher import Latcher
from phasectl.bench.ends.near import NearEnd
from phasectl.bench.requests import Attend
from phasectl.errors import BenchError, InputError
from phasectl.hardware.wiring import wiring_digest
from phasectl.model.beam import pairs
from phasectl.model.probes import Probe
from phasectl_drivers.deadline import Deadline

from .messages import Description, Drive, Driven, FarBoard, SentBeam, SimulatedFields


@dataclass
class _Loan:
    """Another bench's use of this end, which outlasts its operations for as long as its beam is latched here."""

    borrower: str | None
    """An older bench has no name, and gives no signs of life."""
    silence_s: float
    silence: Deadline | None
    """It passes if the borrower's signs of life stop."""


class EndService:
    """Answers for one end. Steps count only from a `begin` until anything else uses the end."""

    def __init__(self, end: NearEnd) -> None:
        self._end = end
        self._latcher: Latcher | None = None
        self._next_loan: _Loan | None = None
        """That of the operation under way. It takes the place of `_loan` only once it has sent a beam."""
        self._loan: _Loan | None = None

    def attend(self, request: Attend) -> None:
        """Note that the other bench still lives, or that it is leaving its beam latched. Any thread may call this."""
        for loan in (self._loan, self._next_loan):
            if loan is not None and loan.borrower == request.borrower:
                loan.silence = None if request.is_leaving else Deadline(loan.silence_s)

    def is_abandoned(self, is_held: bool) -> bool:
        """Return whether the other bench has died, and left its beam here. `is_held` says if anybody has the lease."""
        loan, state = self._loan, self._end.state.name
        if loan is None or state == "safe":
            return False
        has_fallen_silent = loan.silence is not None and loan.silence.passed
        has_stopped_midway = state == "unknown" and not is_held
        return has_fallen_silent or has_stopped_midway

    def end_loan(self) -> None:
        """Note that the beam is no longer the other bench's."""
        self._latcher = self._loan = self._next_loan = None

    def interrupt(self) -> None:
        """Note that the array may no longer be as the other bench believes, so that its next step fails."""
        self._latcher = None

    def describe(self) -> Description:
        end, book = self._end, self._end.beams.book
        config, settings = end.config, end.board.settings
        board = FarBoard()
        if book.has_words:
            board = FarBoard(
                phase_sense=settings.phase_sense,
                chip_bits=settings.bits,
                path=settings.signal_path,
                wiring=wiring_digest(config.array, settings),
                gain_db=settings.taper_db,
            )
        return Description(
            array=config.array,
            sector=config.codebook.sector,
            codebook=book.document,
            stored=None if book.has_words else book.labelled,
            calibration=end.beams.calibration,
            trim_gain=config.calibration.trim_gain,
            board=board,
            offers=end.board.offers.value,
            safe_state=end.board.safe_state,
            has_safe_state=end.board.has_safe_state,
            simulated_sector=end.simulated.sector if end.simulated else None,
            warnings=end.board.warnings + ([] if book.has_words else book.warnings),
        )

    def simulated_fields(self, request: SimulatedFields) -> list[tuple[float, float]]:
        world = self._end.simulated
        if world is None or len(request.az_deg) != len(request.el_deg):
            raise InputError("only a simulated board has simulated fields, and each needs an azimuth and an elevation")
        return pairs(world.fields_towards(np.array(request.az_deg), np.array(request.el_deg)))

    def drive(self, request: Drive) -> Driven:
        end = self._end
        detail: str | int | None = None
        if request.step == "begin":
            self._latcher = Latcher(end, end.beams)
            self._next_loan = _Loan(
                request.borrower, request.silence_s, Deadline(request.silence_s) if request.borrower else None
            )
        elif request.step == "recover":
            self.end_loan()
            end.make_safe()  # It may not have been opened yet, and an earlier program may have left it on.
            detail = end.board.safe_state if end.state.name == "safe" else end.recover()
        elif self._latcher is None:
            raise BenchError("it has restarted, or been made safe, since this operation began")
        else:
            detail = self._step(self._latcher, request)
        latched = end.state.latched
        return Driven(end.state.name, end.board.identity, latched and SentBeam.of(latched), detail)

    def _step(self, latcher: Latcher, request: Drive) -> str | int | None:
        end, sent = self._end, latcher.probe
        match request.step:
            case "trim":
                if request.trim_db is not None and len(request.trim_db) != end.config.array.feeds.size:
                    raise InputError(f"trim_db: {end.config.array} needs {end.config.array.feeds.size} values")
                latcher.trim(None if request.trim_db is None else np.array(request.trim_db))
            case "open":
                end.open()
            case "latch" if request.beam is not None:
                self._latch(latcher, request.beam.probe_for(end.config.array))
            case "read_back" if sent is not None and sent.beam is not None:
                return end.read_back(sent.beam.words)
            case "verify":
                end.verify()
            case "accept" if sent is not None:
                end.verify()
                latcher.accept()
            case "latch" | "read_back" | "accept":
                raise InputError(f"the step {request.step} needs a beam")
        return None

    def _latch(self, latcher: Latcher, probe: Probe) -> None:
        """A beam that is also in this end's own table is selected there, which is much quicker on most boards."""
        book = latcher.beams.book
        if (probe.beam is not None) != book.has_words or not (book.has_words or probe.number in book.beam_set.numbers):
            raise InputError("this end has no such beam")
        self._loan = self._next_loan
        own = None
        if probe.number is not None and probe.number in book.beam_set.numbers:
            own = latcher.beams.resolve(probe.number)
        latcher.send(probe, from_table=own is not None and SentBeam.of(own).words == SentBeam.of(probe).words)
