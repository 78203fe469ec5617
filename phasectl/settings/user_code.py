"""Load a lab's own Python code, and turn whatever that raises into one line."""

import importlib
import inspect
import sys
import threading
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from msgspec import Meta

from phasectl.errors import InputError
from phasectl_drivers.worker import describe_error

CodeName = Annotated[
    str, Meta(pattern=r"^(\w[\w.]*:)?\w+$", description="write module:name, or a name alone beside the key file")
]


class UserCode:
    """Loads the lab's code for one bench. A file runs only once, so a board and a receiver in it share its state."""

    def __init__(self) -> None:
        self._files: dict[Path, ModuleType] = {}
        self._loading = threading.RLock()

    def load(self, key: str, name: str, file: str | None, kind: str | None = None) -> Callable[..., Any]:
        """Return `name` from the file, or, with no file, the `module:name` that it spells.

        `key` is its config key. An error calls it a `kind`, which by default is "function" or "class" to suit the key.
        """
        module_name, _, attribute = name.rpartition(":")
        try:
            module = self._module_of(Path(file)) if file else _import(module_name)
        except (Exception, SystemExit) as error:
            raise InputError(f"{key}: cannot load {file or module_name}: {describe_error(error)}") from None
        found = reduce(lambda holder, part: getattr(holder, part, None), attribute.split("."), module)  # type: ignore[arg-type,return-value]
        if not callable(found):
            kind = kind or ("function" if key.endswith("function") else "class")
            raise InputError(f"{key}: {file or module_name} has no {kind} {attribute}; check the name")
        loaded: Callable[..., Any] = found
        return loaded

    def _module_of(self, path: Path) -> ModuleType:
        with self._loading:
            if path.resolve() not in self._files:
                self._files[path.resolve()] = _run_file(path)
            return self._files[path.resolve()]


def check_source(key: str, name: str, file: str | None) -> None:
    """Refuse a name that says neither where its code is, or says so twice."""
    if (":" in name) == (file is not None):
        raise InputError(f"{key}: {name} needs either a module: before it or {key.partition('.')[0]}.file")


def check_options(key: str, code: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse options that the class or function does not take, before it has opened anything."""
    try:
        signature = inspect.signature(code)
    except TypeError, ValueError:  # compiled code may not tell
        return
    try:
        signature.bind_partial(**options)  # first, because a misspelt option is also a missing one
        signature.bind(**options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no options"
        raise InputError(f"{key}: {error}; {getattr(code, '__name__', 'it')} takes {takes}") from None


def _run_file(path: Path) -> ModuleType:
    """Run it as `python FILE` would, except that its `if __name__ == "__main__"` block is left out."""
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.insert(0, folder)  # for good, since its functions may import their neighbours later
    importlib.invalidate_caches()
    module = ModuleType(f"phasectl_user_{path.stem}")  # under its own name, a file could hide an installed module
    module.__file__ = str(path)
    code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
    arguments, sys.argv = sys.argv, [str(path)]  # a parser of its own must not see phasectl's flags
    try:
        exec(code, vars(module))
    finally:
        sys.argv = arguments
    return module


def _import(module_name: str) -> ModuleType:
    """Import it, looking in the current folder too, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    return importlib.import_module(module_name)
