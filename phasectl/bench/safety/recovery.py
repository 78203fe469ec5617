"""After an error: bring the bench to a known state, and make the error say which."""

from phasectl.bench.ends.both import Ends
from phasectl.errors import BenchError, InputError, PhasectlError, unsafe_after


class Recovery:
    """It remembers the last error that it dealt with, so that leaving a `with` block need not do it all again."""

    def __init__(self, ends: Ends) -> None:
        self._ends = ends
        self.dealt_with: BaseException | None = None

    def after(self, error: BaseException) -> BaseException:
        """Put the bench in a known state, and return the error to raise, which names that state."""
        try:
            # A command prints only the last note, so keep in it what the operation said, such as that a motor stopped.
            earlier = [] if isinstance(error, PhasectlError) else getattr(error, "__notes__", [])[-1:]
            _add_state(error, "; ".join([*earlier, self._ends.recover()]))
        except BenchError as unsafe:
            error = unsafe_after(error, unsafe)
        self.dealt_with = error
        return error

    def is_needed_on_leaving(self, error: BaseException) -> bool:
        """Return whether an error that ends a `with` block may have left an amplifier on."""
        is_refusal = isinstance(error, InputError) and not any(end.has_moved for end in self._ends)
        is_on_again = any(end.board.has_safe_state and end.state.name == "latched" for end in self._ends)
        return not is_refusal and (error is not self.dealt_with or is_on_again)

    def make_safe_on_leaving(self, error: BaseException) -> None:
        try:
            state = self._ends.make_safe()
        except BenchError as unsafe:
            raise unsafe_after(error, unsafe) from None
        if state is not None:
            _add_state(error, state)


def _add_state(error: BaseException, state: str) -> None:
    """Our own errors say it in their message. Any other exception gets a note, which its traceback shows."""
    if isinstance(error, PhasectlError):
        error.args = (f"{error}; {state}",)
    else:
        error.add_note(state)
