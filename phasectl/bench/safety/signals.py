"""The signals that would end or pause this process while its transmitter is on."""

import signal


def _known(names: str) -> list[signal.Signals]:
    return [signal.Signals[name] for name in names.split() if hasattr(signal, name)]


ENDING_SIGNALS = _known(
    "SIGINT SIGTERM SIGHUP SIGQUIT SIGBREAK SIGABRT SIGUSR1 SIGUSR2 SIGALRM SIGVTALRM SIGPROF SIGXCPU SIGPWR"
)
PAUSING_SIGNALS = _known("SIGTSTP SIGTTIN SIGTTOU")
"""Ctrl-Z, and a background job's use of its terminal."""
