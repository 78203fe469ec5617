"""A check that the author of a board's class can run on it, with no receiver."""

import contextlib
import inspect
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from phasectl.bench.config import Config, or_defaults
from phasectl.bench.ends.book import StoredBook
from phasectl.bench.ends.devices import own_driver_of
from phasectl.bench.results import Checkup
from phasectl.codebook.stored import load_stored_beams
from phasectl.errors import InputError, PhasectlError
from phasectl.hardware.own_board import BEAM_METHODS, OwnBoardSettings
from phasectl.hardware.wiring import board_settings
from phasectl.model.stored_beams import MAX_BEAM_NUMBER
from phasectl.settings.user_code import UserCode
from phasectl_drivers.board import Slot, StoredBeam
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Words
from phasectl_drivers.worker import Worker

from .findings import Findings, Verdict

_RANDOM_BEAMS = 8
_OPTIONAL_METHODS = ("make_safe", "is_safe", "set_gains", "close")
_LIKELY_MISSPELLINGS = {"makesafe", "safe", "setgain", "setgains", "setword", "setwords", "selectbeam", "setbeam"}


def check_driver(
    board: object = None, config: Config | None = None, *, latched: Callable[[Any], object] | None = None
) -> Checkup:
    """Try each method of a lab's board, as a bench would call it. It sends real beams, and ends with `make_safe`.

    `board` is the class or an instance, or None for the config's. `latched` is called with the instance as soon as a
    method has returned, and gives the words or the beam's index that the hardware holds then.
    """
    config = or_defaults(config)
    findings = Findings()
    checker = _DriverChecker(config, latched)
    if findings.step("class", lambda: checker.load(board)):
        try:
            if findings.step("open", checker.open):
                findings.step("set_words", checker.words)
                findings.step("select_beam", checker.stored_beams)
                findings.step("bad index", checker.bad_index)
                findings.step("make_safe", checker.safe_state)
                findings.step("reopen", checker.reopen)
        finally:
            findings.step("close", checker.close)
    return findings.checkup()


class _DriverChecker:
    """The steps of the check. Each goes through the adapter that a bench uses, and so has the same deadlines."""

    def __init__(self, config: Config, latched: Callable[[Any], object] | None) -> None:
        self._config = config
        self._latched = latched
        self._instance: object = None
        self._beams = load_stored_beams(config.codebook)

    def load(self, board: object) -> Verdict:
        settings, driver = own_driver_of(self._config, board, UserCode())
        if driver is None:
            raise InputError("board.type: this check is for a lab's own class; use `phasectl check` for other boards")
        self._driver = driver
        array = self._config.array
        resolved = board_settings(array, settings)
        assert isinstance(resolved, OwnBoardSettings)
        self._settings = resolved

        def make() -> object:
            self._instance = driver.make()
            return self._instance

        gain_db = np.zeros(0 if self._beams else array.shifters)
        slot = Slot(0, gain_db, array.rf_chains, array.frequency_hz, driver._replace(make=make), array.chain_sizes)
        self._board = resolved.build(slot)
        known = (*BEAM_METHODS, *_OPTIONAL_METHODS)
        found = f"{driver.name} has {', '.join(filter(driver.has, known))}"
        for name in dir(driver.kind):
            if name not in known and name.lower().replace("_", "") in _LIKELY_MISSPELLINGS and name[0] != "_":
                return "warning", f"{found}, but phasectl never calls {name}; the methods are {', '.join(known)}"
        return "ok", found

    def open(self) -> Verdict:
        self._board.prepare()
        if not hasattr(self._instance, "identity"):
            return "warning", "it has no identity, so a calibration of one unit would be accepted for another"
        return "ok", f"it is {self._board.identity}"

    def words(self) -> Verdict:
        if Feature.WORDS not in self._board.offers or self._beams is not None:
            return "skipped", "it has no such method, or the config's beams are stored"
        return self._try_each([(words, partial(self._board.apply, words)) for words in self._test_words()])

    def stored_beams(self) -> Verdict:
        if Feature.STORED_BEAMS not in self._board.offers:
            return "skipped", "it has no such method"
        if self._beams is None:
            return "warning", "it was not tried; set codebook: {method: stored, beams: N} to say which beams it holds"
        beams = StoredBook(self._beams).labelled
        return self._try_each([(beam.number, partial(self._board.select_stored, beam)) for beam in beams])

    def bad_index(self) -> Verdict:
        if not self._driver.has("select_beam"):
            return "skipped", "it has no select_beam"
        self._board.prepare()
        try:
            self._board.select_stored(StoredBeam(MAX_BEAM_NUMBER + 1, None, None))
        except PhasectlError:
            return "ok", "it raises for a beam that it does not hold"
        return "failed", (
            f"select_beam({MAX_BEAM_NUMBER + 1}) returned, so a wrong codebook.beams would give a wrong beam with no "
            "error; raise for an index that the board does not hold"
        )

    def safe_state(self) -> Verdict:
        if not self._board.has_safe_state:
            return "warning", "it has none, so after a fault the board keeps transmitting its last beam"
        self._board.prepare()
        self._board.make_safe()
        self._board.make_safe()
        self._latch_one()
        return "ok", "it can be called twice, and a beam can be latched afterwards"

    def reopen(self) -> Verdict:
        if not inspect.isclass(self._driver.kind):
            return "skipped", "an instance was given, and not its class"
        self._board.make_safe()
        self._board.close()
        self._board.prepare()
        self._latch_one()
        return "ok", "it can be closed and built again, as it is after a fault"

    def close(self) -> Verdict:
        try:
            was_made_safe = self._board.make_safe()
        finally:
            self._board.close()
        return "ok", self._board.safe_state if was_made_safe else "its last beam stays latched"

    def _latch_one(self) -> None:
        if self._beams is not None and Feature.STORED_BEAMS in self._board.offers:
            self._board.select_stored(StoredBook(self._beams).labelled[0])
        elif Feature.WORDS in self._board.offers:
            self._board.apply(next(self._test_words()))

    def _test_words(self) -> Iterator[Words]:
        """Yield the two extremes, a ramp that tells the shifters apart, and some random words."""
        array, states = self._config.array, 1 << self._settings.bits
        shape = (array.shifters,) if array.has_subarrays else (array.rf_chains, array.elements)
        yield np.zeros(shape, np.int64)
        yield np.full(shape, states - 1)
        yield np.arange(array.shifters).reshape(shape) % states
        yield from np.random.default_rng(0).integers(states, size=(_RANDOM_BEAMS, *shape))

    def _try_each(self, beams: list[tuple[Any, Callable[[], None]]]) -> Verdict:
        """Send each beam, given as what the hardware should then hold and the call that sends it."""
        self._board.prepare()
        times_s = []
        for wanted, send in beams:
            started_s = time.perf_counter()
            send()
            times_s.append(time.perf_counter() - started_s)
            if self._latched is not None and _flat(held := self._read_back()) != _flat(wanted):
                return "failed", (
                    f"it returned while the board held {_shown(held)} and not {_shown(wanted)}; "
                    "return only once the beam is latched"
                )
        how = "each read back at once" if self._latched else "none read back"
        return "ok", f"{len(beams)} beams, {how}; a beam takes {1e3 * statistics.median(times_s):.2f} ms"

    def _read_back(self) -> Any:
        latched = self._latched
        assert latched is not None
        with contextlib.closing(Worker("the function latched", self._settings.timeout_s, "board.timeout_s")) as worker:
            return worker.call("its call", lambda: latched(self._instance))


def _flat(beam: Any) -> list[Any]:
    """Return a beam's index or its words as one list. Sub-arrays may have lists of unequal lengths."""
    return [value for part in beam for value in _flat(part)] if np.iterable(beam) else [np.asarray(beam).item()]


def _shown(beam: Any) -> str:
    values = _flat(beam)
    return f"{values if np.iterable(beam) else values[0]!s:.60}"
