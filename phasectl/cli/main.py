"""The `phasectl` command: its subcommands and its exit status."""

import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from phasectl.errors import InputError, PhasectlError
from phasectl.version import __version__

from . import bench, bring_up, calibrate, codebook, evaluate, init, pattern, remote, runs, services, states
from .output import complain, results
from .session import BenchOptions

_STOPS = [stop for stop in signal.Signals if stop.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


def _group(summary: str, *commands: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in commands:
        group.command(command.__name__.strip("_"))(_with_shared_flags(command))
    return group


def _with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature, so spell a parameter `options` out as BenchOptions' fields."""
    own = dict(inspect.signature(command).parameters)
    if own.pop("options", None) is None:
        return command
    shared = dict(inspect.signature(BenchOptions).parameters)

    def spelt_out(**values: Any) -> None:
        options = BenchOptions(**{name: values.pop(name) for name in shared})
        command(options, **values)

    parameters = own | shared
    spelt_out.__doc__ = command.__doc__
    spelt_out.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    spelt_out.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return spelt_out


app = _group(
    "Point a planar phased array at a receiver.",
    *(init.init, bench.sweep, bench.steer, bench.select, bench.track),
    *(bring_up.check, bring_up.mark, calibrate.calibrate, states.states, pattern.pattern, bring_up.safe),
    *(services.daemon, services.receiver, services.sim),
    *(remote.status, remote.watch, remote.abort, remote.load, remote.hold, remote.release, init.keygen),
)
app.add_typer(_group("Read recorded runs.", runs.list_, runs.show, runs.export), name="runs")
app.add_typer(
    _group(
        "Design, inspect and export codebooks.",
        *(codebook.design, codebook.show, evaluate.evaluate, evaluate.compare),
        *(codebook.plot, codebook.export, codebook.import_, evaluate.paper),
    ),
    name="codebook",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"phasectl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status: 0 done, 1 the bench failed, 2 bad input, 130 interrupted."""
    try:
        if sum(word.partition("=")[0] in ("-c", "--config") for word in arguments) > 1:
            raise InputError("-c is given twice, and the first would be ignored; put all the sections in one file")
        app(arguments, prog_name="phasectl")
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
        import traceback

        place = traceback.extract_tb(error.__traceback__)[-1]
        text = (
            f"a fault in phasectl itself: {error!r} at {Path(place.filename).name}:{place.lineno}; "
            "please report it, with the traceback that PHASECTL_DEBUG=1 shows"
        )
    return "; ".join([text, *getattr(error, "__notes__", [])[-1:]])


def _interrupt(*_: object) -> None:
    # A second signal must not cut short the clean-up that the first one starts.
    for stop in _STOPS:
        signal.signal(stop, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    # The matrices are small: more threads only spin, and take the processor from the other ends of the bench.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stop in _STOPS:
        if stop.name != "SIGHUP" or signal.getsignal(stop) != signal.SIG_IGN:  # nohup is respected
            signal.signal(stop, _interrupt)
    # Searching the imported libraries for garbage, as they load and again at exit, is a sixth of a whole sweep command.
    gc.set_threshold(50_000)
    results.is_whole_process = True
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115 - it was closed before we started
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
