"""The command that reads beams of the user's choice."""

import json
import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from phasectl.errors import InputError
lazy from phasectl.bench.measurement import Measurement
lazy from phasectl.files.figure import figure_format
lazy from phasectl.files.text import MIB, check_writable, read_text

from .output import columns, print_json, results, say, warn
from .session import (
    BenchOptions,
    CalibrationFile,
    HeldBeam,
    Label,
    WhichEnd,
    calibration_to_send,
    open_bench,
    parse_hold,
)

_MOST_FILE_MIB = 64
_MOST_IN_A_RANGE = 1 << 16


def measure(
    options: BenchOptions,
    beams: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[BEAM]...",
            help="A number, a range such as 0:7, a direction as AZ,EL, words as [[0,16]], or a JSON file with a list "
            "of beams. [default: the whole codebook]",
        ),
    ] = None,
    repeat: Annotated[int, typer.Option(min=1, metavar="K", help="Measure this many times.")] = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the powers, or the last of several, as PNG, SVG or PDF.")
    ] = None,
    calibration: CalibrationFile = None,
    label: Label = None,
    end: WhichEnd = "tx",
    hold: HeldBeam = None,
) -> None:
    """Read the power of any beams, as one recorded run."""
    wanted = [beam for text in beams for beam in _beams_in(text)] if beams else None
    held = parse_hold(hold)
    if plot:
        figure_format(plot)
        check_writable(plot)
    with open_bench(options, options.settings_with(calibration, end)) as bench:
        sent = calibration_to_send(bench, calibration, end)
        for _ in range(repeat):
            found = bench.measure(wanted, label=label, calibration=sent, end=end, hold=held)
            if options.as_json:
                print_json(found.to_dict())
            else:
                say(_table(found))
            warn(options.not_yet_printed(found.warnings))
            if results.reader_has_gone:
                break
        if plot:
            found.plot(plot)


def _beams_in(text: str) -> list[Any]:
    """Return the beams that one argument stands for."""
    if re.fullmatch(r"[+-]?[0-9]{1,9}", text):
        return [int(text)]
    if ends := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", text):
        numbers = range(int(ends[1]), int(ends[2]) + 1)
        if not 0 < len(numbers) <= _MOST_IN_A_RANGE:
            raise InputError(f"{text} is not a range of beams; give the first and then the last, as in 0:7")
        return list(numbers)
    if text.startswith("["):
        return [_json(text, f"{text:.60}")]
    if angles := re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)), *([+-]?(?:\d+\.?\d*|\.\d+))", text):
        return [(float(angles[1]), float(angles[2]))]
    if text.startswith("-"):
        raise InputError(f"no such option: {text}; try `phasectl measure --help`")
    if not Path(text).suffix and not Path(text).exists():
        raise InputError(f"{text:.60} is not a beam; give a number, a range as 0:7, a direction as 20,-5, or a file")
    listed = _json(read_text(text, _MOST_FILE_MIB * MIB), text)
    if not isinstance(listed, list):
        raise InputError(f"{text} must hold a list of beams, such as [3, [20, -5], [[0, 16]]]")
    return listed


def _json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from None


def _table(found: Measurement) -> str:
    rows = [["beam", "power dB", *(["phase deg"] if found.iq is not None else [])]]
    for place, (name, power_db) in enumerate(zip(found.names, found.power_db.tolist(), strict=True)):
        rows.append([name, "invalid" if math.isnan(power_db) else f"{power_db:.2f}"])
        if found.iq is not None:
            iq = complex(found.iq[place])
            rows[-1].append("" if math.isnan(power_db) else f"{math.degrees(math.atan2(iq.imag, iq.real)):.1f}")
    return f"{columns(rows)}\n{'; '.join(found.overview().facts)}"
