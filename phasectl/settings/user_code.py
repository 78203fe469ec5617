"""Load a lab's own Python code, and turn whatever it raises into one line."""

import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType

from phasectl.errors import InputError


def load_object(key: str, name: str, file: str | None) -> object:
    """Return `name` from the file, or, with no file, the `module:name` that it spells. `key` is its config key."""
    module_name, _, attribute = name.rpartition(":")
    try:
        module = _run_file(Path(file)) if file else _import(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {file or module_name}: {describe(error)}") from None
    if not callable(found := getattr(module, attribute, None)):
        kind = key.rpartition(".")[2]
        raise InputError(f"{key}: {file or module_name} has no {kind} {attribute}; check the name")
    return found


def describe(error: BaseException) -> str:
    """Return the exception's type and text, and the line of the user's code at which it was raised."""
    text = " ".join(traceback.format_exception_only(error)[-1].split())[:400].encode(errors="replace").decode()
    if isinstance(error, SyntaxError):
        return f"{text} ({error.filename}:{error.lineno})"
    own_folders = (str(Path(__file__).parents[1]), str(Path(importlib.__file__).parent), "<")
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(own_folders)
    ]
    return f"{text} ({frames[0].filename}:{frames[0].lineno})" if frames else text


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
