"""Digests of all that decides an experiment's results, so that rows from two different set-ups never share a table."""

import functools
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import msgspec
from msgspec.structs import asdict

from phasectl.bench.config import Config
from phasectl.errors import InputError
from phasectl.files.yaml_tree import Node
from phasectl_drivers.settings import Settings

from .plan import Plan

# These may have to be mended after a failure, and they do not change what is measured.
_FREE_SECTIONS = ("daemon", "runs", "safety")
_FREE_KEYS = ("port", "host", "endpoint", "timeout_s", "stall_s", "travel_s")


def facts_of(plan: Plan, config: Node, files: Iterable[Mapping[str, str]], has_daemon: bool) -> dict[str, str]:
    """Return a digest for each part, under the name by which a message calls it. `files` has those of each point.

    They are made from what was written, so they outlast a move of the folder and a release with new keys.
    """
    parts: dict[str, object] = {
        "vary": [(axis.key, [value.text for value in axis.values]) for axis in plan.axes],
        "repeat": plan.repeat,
        "shuffle": plan.shuffle_seed,
        "--connect": has_daemon,
    }
    for name, section in (config.value if isinstance(config.value, dict) else {}).items():
        if name not in _FREE_SECTIONS and (keys := _plain(section)):
            parts[f"the config's {name}"] = keys
    contents: dict[str, dict[str, None]] = {}
    for of_point in files:
        for path, digest in of_point.items():
            contents.setdefault(f"the file {Path(path).name}", {})[digest] = None
    parts |= {name: list(digests) for name, digests in contents.items()}
    return {name: digest_of(msgspec.json.encode(part, order="sorted")) for name, part in parts.items()}


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def files_read(config: Config) -> dict[str, str]:
    """Return the digest of each file that the config names, apart from the code and the keys of its devices."""
    sections = [section for name, section in asdict(config).items() if name not in _FREE_SECTIONS]
    paths = [path for section in sections for path in _files_in(section)]
    if config.runs.file and Path(config.runs.file).resolve() in map(Path.resolve, paths):
        raise InputError(
            f"runs.file: {config.runs.file} is also read by this bench, so later points would meet the sweeps of "
            "earlier ones; record to another file, or to none with --set runs.file=null"
        )
    return {str(path): _file_digest(path) for path in paths}


def check_unchanged(files: Mapping[str, str]) -> None:
    for path, digest in files.items():
        if _file_digest(Path(path)) != digest:
            raise InputError(f"{path} has changed since the experiment began; put it back as it was")


def _plain(node: Node) -> object:
    if isinstance(node.value, dict):
        return {key: _plain(item) for key, item in node.value.items() if key not in _FREE_KEYS}
    return list(map(_plain, node.value)) if isinstance(node.value, list) else node.value


def _files_in(value: object) -> Iterator[Path]:
    """A config's paths are absolute. That of a strategy has its function's name after it."""
    if isinstance(value, Settings):
        is_device = value.__struct_config__.tag is not None
        for name, item in asdict(value).items():
            if not (is_device and name in ("file", "options")) and name != "keys":
                yield from _files_in(item)
    elif isinstance(value, str):
        paths = Path(value), Path(value.rpartition(":")[0])
        yield from (path for path in paths if path.is_absolute() and path.is_file())


def _file_digest(path: Path) -> str:
    try:
        status = path.stat()
        return _digest_of_version(path, status.st_ino, status.st_size, status.st_mtime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


@functools.cache
def _digest_of_version(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
