"""The `phasectl` command: its signals, its errors and its exit status."""

import gc
import os
import signal
import sys
from pathlib import Path
lazy import traceback

from phasectl.bench.safety.signals import ENDING_SIGNALS
from phasectl.errors import InputError, PhasectlError

from .commands import application
from .output import complain, results


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status: 0 done, 1 the bench failed, 2 bad input, 130 interrupted."""
    try:
        if sum(word.partition("=")[0] in ("-c", "--config") for word in arguments) > 1:
            raise InputError("-c is given twice, and the first would be ignored; put all the sections in one file")
        application(arguments[0] if arguments else "")(arguments, prog_name="phasectl")
    except SystemExit as end:
        return 0 if isinstance(end.__context__, BrokenPipeError) else int(end.code or 0)
    except Exception as error:
        if os.environ.get("PHASECTL_DEBUG") and not isinstance(error, PhasectlError):
            raise
        complain(" ".join(f"error: {_explain(error)}".splitlines()))
        return 2 if isinstance(error, InputError) else 1
    finally:
        results.release()
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, PhasectlError):
        return str(error)
    if isinstance(error, MemoryError):
        text = f"out of memory ({str(error) or 'no size given'}); phasectl needs up to 4 GB at its limits"
    elif isinstance(error, OSError):
        text = str(error)
    else:
        place = traceback.extract_tb(error.__traceback__)[-1]
        text = (
            f"a fault in phasectl itself: {error!r} at {Path(place.filename).name}:{place.lineno}; "
            "please report it, with the traceback that PHASECTL_DEBUG=1 shows"
        )
    return "; ".join([text, *getattr(error, "__notes__", [])[-1:]])


def _interrupt(*_: object) -> None:
    # A second signal must not cut short the clean-up that the first one starts.
    for stop in ENDING_SIGNALS:
        signal.signal(stop, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    # The matrices are small: more threads only spin, and take the processor from the other ends of the bench.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stop in ENDING_SIGNALS:
        # Any other signal may have been given a use already, as by nohup or a profiler.
        if stop in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, _interrupt)
    # Searching the imported libraries for garbage, as they load and again at exit, is a sixth of a whole sweep command.
    gc.set_threshold(50_000)
    results.is_whole_process = True
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115 - it was closed before we started
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
