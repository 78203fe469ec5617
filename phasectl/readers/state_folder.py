"""A phase shifter's states from a folder that holds one Touchstone file for each."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from phasectl.errors import CodedWarning, InputError
from phasectl.files.touchstone import TOUCHSTONE_ENDING, require_scikit_rf, s21_at
from phasectl.warning_codes import WarningCode

MAX_STATES = 65536
# A number in a name is hex or decimal. A hyphen is a minus sign only where it cannot be joining two parts of the name.
_NUMBER = re.compile(
    r"(?<![0-9])0[xX][0-9a-fA-F]+|(?:(?<![0-9A-Za-z])|(?<=^[Vv]))-[0-9]+(?:\.[0-9]+)?|[0-9]+(?:\.[0-9]+)?"
)
_MOST_NAMED = 5

Decibels = Annotated[float, Meta(ge=-300, le=300)]
Degrees = Annotated[float, Meta(ge=-1e6, le=1e6)]


class State(Struct, frozen=True):
    """What the chip does when it holds `word`. The phase is a lag, whatever the board's phase sense."""

    word: Annotated[int, Meta(ge=0, le=65535)]
    label: str
    phase_deg: Degrees
    gain_db: Decibels


def read_state_folder(folder: Path, frequency_hz: float, meaning: str | None) -> tuple[list[State], list[CodedWarning]]:
    """Read the states, and return them with any warnings.

    `meaning` says whether the numbers in the files' names are words or control values, where the names do not show it.
    """
    files = _touchstone_files(folder)
    labels = _labels(folder, files)
    warnings = []
    if strays := [path.name for path in files if path not in labels]:
        text = f"{folder}: passed over, since the states' files are named otherwise: {first_few(strays)}"
        warnings.append(CodedWarning(WarningCode.STRAY_FILE, text))
    words = _words(folder, labels, meaning)
    require_scikit_rf(folder)
    states, failures = [], []
    for path in sorted(words, key=words.__getitem__):
        try:
            s21, doubts = s21_at(path, frequency_hz)
        except InputError as error:
            failures.append(str(error))
            # This many failures probably share a cause, such as the wrong frequency.
            if len(failures) > len(words) / 4:
                raise InputError(failures[0]) from None
            continue
        lag_deg = -float(np.angle(s21, deg=True))
        gain_db = 20 * float(np.log10(abs(s21)))
        states.append(State(words[path], path.stem, lag_deg, gain_db))
        warnings += [doubt for doubt in doubts if all(doubt.code != earlier.code for earlier in warnings)]
    if failures:
        text = f"{len(failures)} of the {len(words)} states cannot be read and will not be used: {first_few(failures)}"
        warnings.append(CodedWarning(WarningCode.UNREADABLE_FILE, text))
    return states, warnings


def first_few(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _touchstone_files(folder: Path) -> list[Path]:
    """List the Touchstone files, without hidden ones: macOS adds a `._` file for each that it copies to a stick."""
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        files = [path for path in entries if TOUCHSTONE_ENDING.fullmatch(path.suffix) and not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from None
    if not 2 <= len(files) <= MAX_STATES:
        raise InputError(f"{folder}: {len(files)} Touchstone files; it needs one for each state")
    return files


def _is_two_port(path: Path) -> bool:
    return path.suffix.lower() in (".s2p", ".ts")


def _name_pattern(path: Path) -> tuple[str, bool]:
    """Return what the files of one set share: the name without its numbers, and whether they are two-ports."""
    return _NUMBER.sub("#", path.stem).casefold(), _is_two_port(path)


def _largest_family(files: list[Path]) -> list[Path]:
    """Return the largest set of files that are named alike, or all of the files if no one set is the largest."""
    numbered = [path for path in files if _NUMBER.search(path.stem)]
    two_ports = [path for path in numbered if _is_two_port(path)]
    ranked = Counter(map(_name_pattern, two_ports or numbered)).most_common(2)
    if not ranked:
        return files
    pattern, count = ranked[0]
    is_tied = len(ranked) > 1 and ranked[1][1] == count
    if count < 2 or is_tied:
        return files
    return [path for path in files if _name_pattern(path) == pattern]


def _labels(folder: Path, files: list[Path]) -> dict[Path, str]:
    """Return, for each file that is a state, the number in its name that tells it from the others."""
    family = _largest_family(files)
    numbers = [_NUMBER.findall(path.stem) for path in family]
    varying = [place for place, values in enumerate(zip(*numbers, strict=False)) if len(set(values)) > 1]
    if len({len(found) for found in numbers}) > 1 or len(varying) != 1:
        raise InputError(
            f"{folder}: the names {first_few([path.name for path in family])} do not differ in exactly one number, so "
            "they are not one set of phase states; keep one set in the folder, named by word or by control voltage, "
            "as in state12.s2p or V1.5.s2p"
        )
    (place,) = varying
    labels = {path: found[place] for path, found in zip(family, numbers, strict=True)}
    # A file of another name belongs to the set if it fills a gap in it, as ref0 does beside state1 to state15.
    taken = {_value(label) for label in labels.values()}
    word_count = 1 << int(min(max(taken), MAX_STATES)).bit_length()
    for path in files:
        found = _NUMBER.findall(path.stem)
        if path in labels or len(found) != len(numbers[0]) or not _is_two_port(path):
            continue
        value = _value(found[place])
        if value not in taken and min(0, *taken) <= value < word_count and not _are_binary(list(labels.values())):
            labels[path] = found[place]
            taken.add(value)
    return labels


def _value(label: str) -> float:
    return float(int(label, 16)) if label.lower().startswith("0x") else float(label)


def _are_binary(labels: list[str]) -> bool:
    return len(labels) > 2 and set("".join(labels)) == {"0", "1"}


def _words(folder: Path, labels: dict[Path, str], meaning: str | None) -> dict[Path, int]:
    """Return each file's word: the number in its name, or its place in rising order if that is a control value."""
    texts = list(labels.values())
    # Without leading zeros, 0, 1, 10 and 11 are binary unless the user says that they are the words themselves.
    is_binary = _are_binary(texts) and (len(set(map(len, texts))) == 1 or meaning is None)
    values = {path: float(int(label, 2)) if is_binary else _value(label) for path, label in labels.items()}
    files = sorted(values, key=values.__getitem__)
    for path, following in pairwise(files):
        if values[path] == values[following]:
            raise InputError(
                f"{folder}: {path.name} and {following.name} have the same number; keep one for each state"
            )
    lowest = values[files[0]]
    highest = values[files[-1]]
    can_be_words = all(value.is_integer() for value in values.values()) and lowest >= 0 and highest < MAX_STATES
    if meaning == "words" and not can_be_words:
        raise InputError(f"{folder}: words are whole numbers from 0 to {MAX_STATES - 1}; use --numbers control")
    if meaning == "control" or not can_be_words:
        return {path: word for word, path in enumerate(files)}
    has_gaps = highest != len(files) - 1
    if has_gaps and not meaning and not is_binary:
        missing = sorted(set(range(int(highest))) - set(values.values()))
        raise InputError(
            f"{folder}: the names run from {lowest:g} to {highest:g}, with no file for "
            f"{first_few(list(map(str, missing)))}. If those are the chip's words, add the missing files, or add "
            "--numbers words to do without them. Only if they are control values, or count the words from 1, add "
            "--numbers control, which renumbers the files 0, 1, 2 in rising order"
        )
    return {path: int(values[path]) for path in files}
