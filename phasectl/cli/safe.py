"""The command that switches a bench off. It reads as little of the config as it can, so that nothing stops it."""

from typing import Annotated

import typer

from phasectl.bench.safety.signals import ENDING_SIGNALS, PAUSING_SIGNALS, ignoring
from phasectl.errors import InputError
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.ends.both import NO_SAFE_STATE
lazy from phasectl.bench.results import Status
lazy from phasectl.bench.safety.from_config import SIMULATED, ConfigParts, daemon_settings, switch_bench_off
lazy from phasectl.daemon.client import Client

from .common import start_output
from .output import report, warn
from .session import BenchOptions, open_bench


def safe(
    options: BenchOptions,
    reset: Annotated[
        bool, typer.Option("--reset", help="Reset the chips first. The drain supply must be off.")
    ] = False,
) -> None:
    """Stop transmitting, switch off any amplifiers, and stop the turntable."""
    start_output(options.verbose)
    parts = ConfigParts(options.config, options.overrides or [])
    with ignoring([*ENDING_SIGNALS, *PAUSING_SIGNALS]):
        if options.connect is not None:
            states = _through_daemon(options, parts, reset)
        elif reset:
            states = _after_reset(options, parts)
        else:
            states = switch_bench_off(parts)

    # A script may switch a drain supply on when this exits with 0, so that must mean real, pinched-off gates.
    if set(states.values()) == {SIMULATED}:
        if options.connect is None:
            options.settings_without_calibration()  # This raises if a misspelt section is the true cause.
        raise InputError("this bench is simulated, so no amplifier was pinched off; give the real bench's config")
    is_pinched_off = bool(set(states.values()) - {SIMULATED, NO_SAFE_STATE})
    if not (is_pinched_off or reset):
        raise InputError(
            "this board has no safe state, so no amplifier was pinched off; if it has any, set board.bias on an "
            "ADAR1000, or give your own class a method make_safe"
        )
    text = states["tx"] if len(states) == 1 else "; ".join(f"{name}: {state}" for name, state in states.items())
    report({"pinched_off": is_pinched_off}, text if is_pinched_off else "reset", options.as_json)


def _through_daemon(options: BenchOptions, parts: ConfigParts, reset: bool) -> dict[str, str]:
    with Client(options.connect, Config(daemon=daemon_settings(parts)), lease=options.lease) as client:
        states = _states_of(client.safe(reset=reset), client.status())
    if ignored := [key for key in options.overridden_keys if key.partition(".")[0] != "daemon"]:
        warn([f"--set {ignored[0]} was ignored, because the daemon has its own config"])
    return states


def _after_reset(options: BenchOptions, parts: ConfigParts) -> dict[str, str]:
    """A reset takes the whole config. If that is at fault, the chips are still switched off."""
    try:
        with open_bench(options, options.settings_without_calibration()) as bench:
            return _states_of(bench.safe(reset=True), bench.status())
    except InputError as error:
        raise InputError(f"{error}; nothing was reset; {'; '.join(switch_bench_off(parts).values())}") from None


def _states_of(is_safe: bool, status: Status) -> dict[str, str]:
    """Return the state in which `safe` has left each end, in words."""
    states = {}
    for name, end in {"tx": status, "rx": status.rx}.items():
        if not end:
            continue
        if end.simulated:
            states[name] = SIMULATED
        elif is_safe and (end.state == "safe" or not status.rx):
            states[name] = end.safe_state
        else:
            states[name] = NO_SAFE_STATE
    return states
