"""The function's side: the `link` that it is handed, and the loop that calls it."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phasectl.errors import InputError
from phasectl.model.given_beams import plain_beam, plain_beams
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl_drivers.worker import describe_error

from .caller import bench_waiting
from .messages import AskWeights, Fail, Latch, Move, Powers, Prompt, Read, Search, Weights

type Exchange = Callable[[Move], Prompt]
"""Makes a move and returns the next prompt. It raises `SweepEnded` if there will be none."""


class SweepEnded(BaseException):
    """Unwinds a function whose sweep is over. It is no `Exception`, so that a lab's `except Exception` lets it by."""


class Link:
    """All that a lab's strategy gets of the bench. docs/own-strategies.md describes it.

    `az_deg`, `el_deg`, `weights` and `words` have one entry for each of `beams`, in that order.
    """

    def __init__(self, search: Search, exchange: Exchange) -> None:
        self.beams = search.beams
        self.az_deg: Reals = np.array(search.az_deg, np.float64)
        self.el_deg: Reals = np.array(search.el_deg, np.float64)
        self.phase_bits = search.phase_bits
        self._count = len(search.beams)
        self._has_weights = search.has_weights
        self._exchange: Exchange | None = exchange
        self._turn = threading.Lock()
        """A function may measure from several threads, and each must get the powers of its own beams."""

    def __repr__(self) -> str:
        return f"<link with {self._count} beams>"

    def measure(self, beams: Iterable[Any]) -> Reals:
        """Return each beam's power in dB. An invalid reading is -inf, because `argmax` would pick a NaN."""
        powers = self._ask(Read(beams=plain_beams(beams)))
        assert isinstance(powers, Powers)
        return np.array([-np.inf if power_db is None else power_db for power_db in powers.power_db], np.float64)

    @cached_property
    def weights(self) -> Complexes | None:
        """The element weights c of each beam, as [beam][element], or None if they are not known."""
        if self._packed is None:
            return None
        return np.frombuffer(self._packed.weights, "<c16").reshape(self._count, -1).astype(np.complex128)

    @cached_property
    def words(self) -> Integers | list[list[Integers]] | None:
        """The words of each beam as they are sent, as [beam][chain][element], or None for a board's stored beams."""
        if self.phase_bits is None or self._packed is None:
            return None
        sizes = self._packed.chain_sizes
        words = np.frombuffer(self._packed.words, "<u2").reshape(self._count, len(sizes), -1).astype(np.int64)
        if len(set(sizes)) == 1:
            return words
        return [[chain[:size] for chain, size in zip(beam, sizes, strict=True)] for beam in words]

    @cached_property
    def _packed(self) -> Weights | None:
        if not self._has_weights:
            return None
        packed = self._ask(AskWeights())
        assert isinstance(packed, Weights)
        return packed

    def _ask(self, move: Move) -> Prompt:
        with self._turn:
            if self._exchange is None:
                raise InputError("this link belongs to a search that has ended; use the one that each call is given")
            return self._exchange(move)

    def _close(self) -> None:
        with self._turn:
            self._exchange = None


@dataclass(eq=False)
class OwnStrategy:
    """A lab's function with its options, and the name by which errors and records call it."""

    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any]
    error: BaseException | None = None
    """What the function has raised. It becomes the cause of the sweep's error, for whoever wants its traceback."""

    def take_part(self, prompt: Prompt, exchange: Exchange, bench: object = None) -> None:
        """Call the function for each search of one sweep, from its first prompt until `exchange` ends the sweep."""
        with bench_waiting.set(bench):
            while True:
                assert isinstance(prompt, Search)
                prompt = exchange(self._search(Link(prompt, exchange)))

    def _search(self, link: Link) -> Move:
        try:
            beam = self.function(link, **self.options)
        except BaseException as error:
            # Ctrl-C comes only to the main thread. On any other, nobody would hear of what the function has raised.
            is_ctrl_c = isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread()
            if is_ctrl_c or isinstance(error, SweepEnded):
                raise
            self.error = error
            return Fail(error=describe_error(error)[:2000])
        finally:
            link._close()
        try:
            return Latch(beam=plain_beam(beam))
        except InputError as refusal:
            return Fail(error=f"it must return the beam to latch, but {refusal}")
