"""One array over any number of boards."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from .board import Board, Step, StoredBeam
from .errors import PhasectlError, failure_of
from .features import Feature
from .spi import Gains, Played, Words


class BoardWiring(NamedTuple):
    """Which of the array's positions a board serves, and at which of its channels."""

    positions: Words
    channels: Words
    size: int

    def gains_of(self, gain_db: Gains) -> Gains:
        """Return the gain of each channel, given that of each position. A channel that no element uses stays off."""
        channel_gain_db = np.full(self.size, -np.inf)
        channel_gain_db[self.channels] = gain_db[self.positions]
        return channel_gain_db


class ArrayBoard(Board):
    """Takes words for the whole array, as [chain][element], and hands each board its own.

    Its calls take turns, so another thread may make it safe between two calls of the thread that is driving it.
    """

    def __init__(self, boards: Sequence[Board], wiring: Sequence[BoardWiring], scale: int, bits: int) -> None:
        """Words are multiplied by `scale`, which widens them to the chips' `bits` and is negative for leads."""
        self._lock = threading.RLock()
        self._boards = boards
        self._wiring = wiring
        self._scale = scale
        self._states = 1 << bits
        self._table: Sequence[Words] | None = None
        self._tables: list[list[Words]] = []
        self.safe_state = boards[0].safe_state

    @property
    def offers(self) -> Feature:
        return self._boards[0].offers  # they are all of one kind

    @property
    def identity(self) -> str:
        identities = [board.identity for board in self._boards]
        return " + ".join(identities) if all(identities) else ""

    @property
    def is_ready(self) -> bool:
        return all(board.is_ready for board in self._boards)

    def prepare(self) -> None:
        with self._lock:
            for board in self._boards:
                board.prepare()

    def verify(self) -> None:
        with self._lock:
            for board in self._boards:
                board.verify()

    def load(self, table: Sequence[Words]) -> None:
        with self._lock:
            if table is not self._table:
                self._table, self._tables = table, self._split_all(table)
            for board, own in zip(self._boards, self._tables, strict=True):
                board.load(own)

    def select(self, index: int) -> None:
        with self._lock:
            for board in self._boards:
                board.select(index)

    def play_in_order(
        self,
        indices: Sequence[int],
        dwell_s: float,
        *,
        on_trigger: bool = False,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> Played | None:
        if len(self._boards) > 1:
            return None  # their timers would drift apart
        with self._lock:
            return self._boards[0].play_in_order(indices, dwell_s, on_trigger=on_trigger, checkpoint=checkpoint)

    def apply(self, words: Words) -> None:
        with self._lock:
            for board, own in zip(self._boards, self._split(words), strict=True):
                board.apply(own)

    def load_stored(self, beams: Sequence[StoredBeam]) -> None:
        with self._lock:
            for board in self._boards:
                board.load_stored(beams)

    def select_stored(self, beam: StoredBeam) -> None:
        with self._lock:
            for board in self._boards:
                board.select_stored(beam)

    def change_gains(self, gain_db: Gains) -> bool:
        with self._lock:
            pairs = zip(self._boards, self._wiring, strict=True)
            return all(board.change_gains(wired.gains_of(gain_db)) for board, wired in pairs)

    @property
    def lowest_gain_db(self) -> float | None:
        return max((board.lowest_gain_db for board in self._boards if board.lowest_gain_db is not None), default=None)

    def read_back(self, words: Words) -> int:
        with self._lock:
            return sum(board.read_back(own) for board, own in zip(self._boards, self._split(words), strict=True))

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        for index, (board, own) in enumerate(zip(self._boards, self._split_all(beams), strict=True)):
            yield from (step._replace(board=index) for step in board.plan(own, as_table))

    def plan_stored(self, beams: Sequence[StoredBeam]) -> Iterator[Step]:
        for index, board in enumerate(self._boards):
            yield from (step._replace(board=index) for step in board.plan_stored(beams))

    def cut_wait_short(self) -> None:
        for board in self._boards:
            board.cut_wait_short()

    def open_to_switch_off(self) -> None:
        self._try_every_board(lambda board: board.open_to_switch_off())

    def make_safe(self) -> bool:
        return any(self._try_every_board(lambda board: board.make_safe()))

    def verify_safe(self) -> None:
        with self._lock:
            for board in self._boards:
                board.verify_safe()

    @property
    def has_safe_state(self) -> bool:
        return any(board.has_safe_state for board in self._boards)

    @property
    def may_yet_act(self) -> bool:
        return any(board.may_yet_act for board in self._boards)

    def reset(self) -> None:
        with self._lock:
            for board in self._boards:
                board.reset()

    def close(self) -> None:
        with self._lock, ExitStack() as stack:
            for board in self._boards:
                stack.callback(board.close)

    def _try_every_board[T](self, action: Callable[[Board], T]) -> list[T]:
        """One board's failure must not leave the others transmitting. The failures are raised at the end, as one."""
        outcomes, failures = [], {}
        with self._lock:
            for index, board in enumerate(self._boards):
                try:
                    outcomes.append(action(board))
                except PhasectlError as error:
                    if len(self._boards) == 1:
                        raise
                    failures[index] = error
        if failures:
            text = "; ".join(f"board {index}: {error}" for index, error in failures.items())
            raise failure_of(failures.values(), text)
        return outcomes

    def _split(self, words: Words) -> list[Words]:
        flat = words.ravel() * self._scale & (self._states - 1)
        parts = [np.zeros(wired.size, np.int64) for wired in self._wiring]
        for part, wired in zip(parts, self._wiring, strict=True):
            part[wired.channels] = flat.take(wired.positions)
        return parts

    def _split_all(self, beams: Sequence[Words]) -> list[list[Words]]:
        return [list(own) for own in zip(*map(self._split, beams), strict=True)]
