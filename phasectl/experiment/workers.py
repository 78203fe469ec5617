"""Share the points of a simulated experiment among processes. Each point is measured whole by one of them."""

import itertools
import multiprocessing
import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from phasectl.bench.bench import Bench
from phasectl.bench.safety.signals import ignoring
from phasectl.errors import BenchError, PhasectlError

from .check import Checked
from .journal import Row
from .measure import Keep, Measurer
from .order import Step

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_WORKERS = 60  # Windows can wait for no more.


def why_not_parallel(points: list[Checked]) -> str | None:
    """Return what keeps these points from being measured at the same time, if anything does."""
    for each in points:
        config = each.point.config
        if not each.is_simulated or each.has_to_move or (config.rx and config.rx.connect):
            return "not all of the bench is simulated in this process"
        if config.runs.file:
            return "runs.file numbers the sweeps in their order"
        try:
            pickle.dumps((config.board, config.receiver, config.rx and config.rx.board))
        except pickle.PicklingError, AttributeError, TypeError:
            return "the settings of an installed board or receiver cannot be sent to another process"
    return None


def measure_in_parallel(steps: list[Step], workers: int, keep: Keep) -> None:
    """Only this process writes. A worker ends when its pipe closes, so none outlives even a `kill -9`."""
    tasks = deque(list(group) for _, group in itertools.groupby(steps, lambda step: step.checked.bench))
    with ExitStack() as stack:
        busy: list[Any] = [_start_worker(stack) for _ in range(min(workers, len(tasks), _MOST_WORKERS))]
        try:
            for pipe in busy:
                pipe.send(tasks.popleft())
            while busy:
                ready: list[Any] = wait(busy)
                for pipe in ready:
                    match pipe.recv():
                        case Row() as row:
                            keep(row)
                        case Exception() as error:
                            raise error
                        case None if tasks:
                            pipe.send(tasks.popleft())
                        case None:
                            busy.remove(pipe)
        except EOFError, ConnectionError:
            raise BenchError("a worker has died, perhaps for lack of memory; try fewer with --workers") from None


def _start_worker(stack: ExitStack) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs,))
    with ignoring([signal.SIGINT]), _one_thread_each(), theirs:  # The worker inherits both from its first instant.
        process.start()
        for step in (ours.close, process.join, process.kill):
            stack.callback(step)
    return ours


@contextmanager
def _one_thread_each() -> Iterator[None]:
    before = {name: os.environ[name] for name in _ONE_THREAD if name in os.environ}
    os.environ.update(_ONE_THREAD)
    try:
        yield
    finally:
        for name in _ONE_THREAD:
            del os.environ[name]
        os.environ.update(before)


def _work(pipe: Connection) -> None:
    """Send a row for each sweep, and None at the end of each point."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and the parent deals with it.
    sys.stdout = sys.stderr
    with suppress(EOFError, ConnectionError):
        while True:
            steps = pipe.recv()
            try:
                Measurer(Bench, pipe.send).measure(steps)
            except (PhasectlError, MemoryError) as error:
                pipe.send(error)
                return
            except ConnectionError:
                raise
            except Exception as error:
                pipe.send(BenchError(f"a worker failed with {error!r}; --workers 1 shows where"))
                return
            pipe.send(None)
