"""Visit every angle of a scan, and come back to the first now and then."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasectl.bench.operations.scan import Plan, Point
from phasectl.errors import CodedWarning, InputError, PhasectlError
from phasectl.files.document import check_not_over_another
from phasectl.files.text import check_writable
from phasectl.hardware.positioners.turntable import Direction
from phasectl.warning_codes import WarningCode

from .journal import Header, Journal
from .report import BEAM_COLUMNS, ELEMENT_COLUMNS, PatternScan, summarize
from .route import plan_route
from .way_back import WayBack

MOST_DIRECTIONS = 100_000


class _LagFound(Exception):
    """The bench has just raised its allowance for lag, so the angles before this one may have their beams mixed up."""


def run_scan(
    call: Callable[..., Any],
    az_deg: ArrayLike,
    el_deg: ArrayLike,
    output: Path | None,
    restart: bool,
    reference_s: float,
    progress: Callable[[int, int], None] | None,
    prompt: Callable[[str], object] | None,
) -> PatternScan:
    """`call` performs an operation on the bench, and adds the fields that all those of this scan share."""
    azimuths, elevations = _angles("azimuth", az_deg, 180), _angles("elevation", el_deg, 90)
    total = len(azimuths) * len(elevations)
    if total > MOST_DIRECTIONS:
        raise InputError(f"{total} directions are past the limit of {MOST_DIRECTIONS}; take larger steps")
    if output is not None:
        if output.suffix.lower() != ".csv":
            raise InputError(f"{output}: a scan is written as CSV; name it .csv")
        check_writable(output)
        check_not_over_another(output)
    plan: Plan = call(
        Plan, "plan_scan", az_range_deg=(azimuths[0], azimuths[-1]), el_range_deg=(elevations[0], elevations[-1])
    )
    if output is not None:
        _check_not_another_table(output, BEAM_COLUMNS if plan.beams else ELEMENT_COLUMNS)
    if plan.is_manual and prompt is None:
        raise InputError("a manual positioner needs a `prompt`, such as input, that asks for each angle and waits")
    header = Header(fingerprint=plan.fingerprint, az_deg=azimuths, el_deg=elevations)
    journal = Journal(output and output.with_name(f"{output.name}.progress"), header, plan, restart)
    resumed = len(journal.points)
    is_resumed = resumed > 0
    route = plan_route(azimuths, elevations, journal.points[0] if is_resumed else None, plan)
    done = {point.asked_deg for point in journal.points}
    prompted: Direction | None = None

    def measure(direction: Direction) -> Point:
        nonlocal prompted
        if plan.is_manual and prompt is not None and direction != prompted:
            own_az, own_el = np.array(plan.zeros_deg) + np.array(plan.signs) * direction
            prompt(f"Turn the positioner to az {own_az:g}, el {own_el:g} degrees, stand clear, and press Enter. ")
            prompted = direction
        point: Point = call(Point, "scan_point", az_deg=direction[0], el_deg=direction[1], fingerprint=plan.fingerprint)
        if (found := [note for note in point.notes if note.code == WarningCode.LAG_CORRECTED]) and len(
            journal.points
        ) > resumed:
            plan.notes += found
            raise _LagFound
        return point

    def visit_the_rest() -> bool:
        """Return whether the level is known not to have drifted."""
        # The level may have changed during an interruption, so a resumed scan starts at the reference.
        reference_due_s = time.monotonic() + (0 if is_resumed else reference_s)
        for direction in (each for each in route if each not in done):
            if progress is not None:
                progress(len(done), total)
            if time.monotonic() >= reference_due_s and done:
                journal.add(measure(route[0]))
                reference_due_s = time.monotonic() + reference_s
            journal.add(measure(direction))
            done.add(direction)
        if total == 1:
            return False
        way_back = WayBack(plan, route, journal, measure)
        plan.notes += way_back.go(None if is_resumed else plan.direction_deg)
        return way_back.is_level_steady

    try:
        while True:
            try:
                is_level_steady = visit_the_rest()
                break
            except _LagFound:
                journal.keep_first(resumed)
                done = {point.asked_deg for point in journal.points}
        if progress is not None:
            progress(total, total)
    except BaseException as error:
        if output is not None and done:
            _note(error, f"{len(done)} of {total} angles are kept, and the same command goes on from there")
        elif not done:
            journal.remove()
        raise
    if is_resumed and not plan.knows_its_zero:
        text = "the scan was resumed on a positioner that is not homed, so it holds only if that was back at its zero"
        plan.notes.append(CodedWarning(WarningCode.ZERO_UNKNOWN, text))
    scan = summarize(plan, route, journal.points, is_level_steady)
    if output is not None:
        scan.save(output)
    journal.remove()
    return scan


def _check_not_another_table(output: Path, columns: str) -> None:
    """The bench may be using that file, and it may have taken hours to measure."""
    with suppress(OSError), output.open("rb") as file:
        if (header := file.readline(256)) and not header.startswith(columns.encode()):
            raise InputError(f"{output} holds a table of another kind, which this would replace; name another file")


def _angles(name: str, given: ArrayLike, limit_deg: float) -> list[float]:
    try:
        angles_deg = np.unique(np.round(np.asarray(given, np.float64), 6) + 0.0)
    except TypeError, ValueError:
        raise InputError(f"{name}: give an angle in degrees, or a list of them") from None
    if not angles_deg.size or not np.all(np.abs(angles_deg) <= limit_deg):
        raise InputError(f"{name}: give one or more angles from -{limit_deg} to {limit_deg} degrees")
    return list(angles_deg.tolist())


def _note(error: BaseException, text: str) -> None:
    if isinstance(error, PhasectlError):
        error.args = (f"{error}; {text}",)
    else:
        error.add_note("; ".join([*getattr(error, "__notes__", []), text]))
