"""Hold a parser to the rule: any input gives a valid value or our own error, soon and in little memory.

PHASECTL_FUZZ_ROUNDS multiplies the number of inputs, and `pytest -s` prints the counts. Each input has its own seed,
so a long run begins with the inputs of a short one.
"""

import contextlib
import os
import random
import signal
import sys
import traceback

import pytest

from phasectl import BenchError, InputError

ROUNDS = float(os.environ.get("PHASECTL_FUZZ_ROUNDS", 1))
MARKS = [pytest.mark.timeout(240 * max(ROUNDS, 1))]

_MOST_CPU_S = 2.0
_MOST_GROWTH_KIB = 400_000


class Hang(BaseException):
    """It is no Exception, so that the product cannot catch it."""


def _hang(*_):
    raise Hang(f"it took more than {_MOST_CPU_S:g} s of CPU")


@contextlib.contextmanager
def _within_limits():
    """The timer counts CPU, so a busy machine cannot fail a test. Only Linux has both measures in these units."""
    if sys.platform != "linux":
        yield
        return
    from resource import RUSAGE_SELF, getrusage

    peak_kib = getrusage(RUSAGE_SELF).ru_maxrss
    previous = signal.signal(signal.SIGVTALRM, _hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_CPU_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert getrusage(RUSAGE_SELF).ru_maxrss - peak_kib < _MOST_GROWTH_KIB, "it took too much memory"


def fuzz(count, generate, check, refusals=(InputError, BenchError)):
    """Call `check(generate(rng))` so many times, and fail with the shortest input for each place that went wrong."""
    faults, accepted, total = {}, 0, max(count, round(count * ROUNDS))
    for seed in range(total):
        given = generate(random.Random(seed))
        try:
            with _within_limits():
                accepted += _is_accepted(check, given, refusals)
        except (Exception, Hang) as error:  # pytest's settings turn warnings into errors
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "site-packages" not in frame.filename and frame.filename != __file__]
            place = f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}" if ours else repr(error)
            faults.setdefault(place, []).append((len(repr(given)), f"{error!s:.200}\n  seed {seed}: {given!r:.900}"))
            if isinstance(error, Hang) and len(faults[place]) > 1:
                break  # More of the same would only take long.
    print(f"\nfuzzed {total} inputs, of which {accepted} were accepted")
    if faults:
        pytest.fail("\n".join(f"{place} ({len(all_)} times): {min(all_)[1]}" for place, all_ in faults.items()), False)
    assert accepted, "the generator never got past the parser's first checks"


def _is_accepted(check, given, refusals):
    try:
        check(given)
    except refusals as error:
        assert len(str(error).split()) > 2, f"{error!r} explains nothing"
        return False
    return True
