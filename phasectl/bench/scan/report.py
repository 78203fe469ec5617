"""What a finished scan found, and the files that it writes. docs/patterns.md describes the fields."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from phasectl.bench.operations.scan import Plan, Point
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import BenchError, CodedWarning, InputError, warning_fields
from phasectl.files.text import PathLike, write_atomically
from phasectl.measurement.diagnosis import misalignment
from phasectl.measurement.elements import with_smooth_phase
from phasectl.measurement.lobes import Lobe, main_lobe
from phasectl.model.maths import Complexes, Reals, decibels, power

_MOST_DRIFT_DB = 0.5
_MAIN_LOBES_WITHIN_DB = 6.0  # of the strongest; a cut may pass through only the sidelobes of the other beams


class BeamFigures(Lobe, kw_only=True):
    """A beam's measured lobe, and how far it points from where it should."""

    beam: int
    az_error_deg: float | None
    el_error_deg: float | None


@dataclass(eq=False)
class PatternScan:
    """`power_db` and `predicted_db` are [beam, azimuth, elevation], and `responses` is by element alike."""

    az_deg: Reals
    el_deg: Reals
    drift_db: float | None
    beams: list[BeamFigures] = field(default_factory=list)
    coverage_db: dict[str, float] = field(default_factory=dict)
    power_db: Reals | None = None
    predicted_db: Reals | None = None
    responses: Complexes | None = None
    chains: Sequence[int] = ()
    has_stored_beams: bool = False
    warnings: list[str] = field(default_factory=list)
    warning_codes: list[str] = field(default_factory=list)

    def save(self, path: PathLike) -> None:
        """Write the powers, or the elements' responses, as CSV. Stored beams' directions go in a file beside it."""
        places = [
            (az, el, (column, row)) for column, az in enumerate(self.az_deg) for row, el in enumerate(self.el_deg)
        ]
        if self.responses is not None:
            gain_db, phase_deg = decibels(power(self.responses)), np.angle(self.responses, deg=True)
            rows = (
                (element, az, el, gain_db[element][at], phase_deg[element][at], *self.chains[element : element + 1])
                for element in range(len(gain_db))
                for az, el, at in places
            )
            _write_csv(path, "element,az_deg,el_deg,gain_db,phase_deg" + ",chain" * bool(self.chains), rows)
            return
        assert self.power_db is not None
        beams = zip(self.beams, self.power_db, strict=True)
        _write_csv(
            path,
            "beam,az_deg,el_deg,power_db",
            ((each.beam, az, el, own[at]) for each, own in beams for az, el, at in places),
        )
        if self.has_stored_beams:
            _write_csv(directions_path(path), "beam,az_deg,el_deg", map(self._direction_row, self.beams))

    def plot(self, path: PathLike) -> None:
        from phasectl.files.figure import save_figure
        from phasectl.measurement.plot import pattern_figure

        if self.power_db is None:
            raise InputError("a scan of the elements has no beam patterns to draw")
        numbers = [each.beam for each in self.beams]
        save_figure(pattern_figure(numbers, self.az_deg, self.el_deg, self.power_db, self.predicted_db), path)

    def _direction_row(self, figures: BeamFigures) -> tuple[float, ...]:
        """Along an axis that was not scanned, a beam is taken to lie on the cut. One that is cut off stays unknown."""
        az_deg = self.az_deg[0] if len(self.az_deg) == 1 else figures.az_deg
        el_deg = self.el_deg[0] if len(self.el_deg) == 1 else figures.el_deg
        return (
            (figures.beam, math.nan, math.nan) if az_deg is None or el_deg is None else (figures.beam, az_deg, el_deg)
        )


def directions_path(output: PathLike) -> Path:
    return Path(output).with_name(f"{Path(output).stem}-directions.csv")


def _write_csv(path: PathLike, header: str, rows: Iterable[Sequence[float]]) -> None:
    lines = (",".join("" if math.isnan(cell) else f"{cell:z.7g}" for cell in row) for row in rows)
    write_atomically(path, (f"{line}\n".encode() for part in ([header], lines) for line in part))


def summarize(plan: Plan, route: list[tuple[float, float]], points: list[Point]) -> PatternScan:
    """`points` has every direction of the route, and the first of them again for each visit to the reference."""
    first_at = {(point.az_deg, point.el_deg): point for point in reversed(points)}
    az_deg, columns = np.unique([az for az, _ in route], return_inverse=True)
    el_deg, rows = np.unique([el for _, el in route], return_inverse=True)
    scan = PatternScan(az_deg, el_deg, _drift_db([each for each in points if (each.az_deg, each.el_deg) == route[0]]))
    notes = list({note.code: note for point in reversed(points) for note in point.notes}.values())
    if plan.beams:
        scan.power_db = np.empty((len(plan.beams), len(az_deg), len(el_deg)))
        scan.power_db[:, columns, rows] = np.array([first_at[each].powers_db for each in route], np.float64).T
        notes += _add_beam_figures(scan, scan.power_db, plan)
    else:
        gap = [(math.nan, math.nan)] * plan.array.elements
        responses = np.array([first_at[each].responses or gap for each in route]) @ [1, 1j]
        if np.isnan(responses).all():
            raise BenchError(f"no direction could be measured: {notes[0].text}")
        scan.responses = np.empty((plan.array.elements, len(az_deg), len(el_deg)), np.complex128)
        scan.responses[:, columns, rows] = with_smooth_phase(plan.array, responses, np.array(route)).T
        scan.chains = plan.array.details.chains
    if scan.drift_db is not None and abs(scan.drift_db) > _MOST_DRIFT_DB:
        text = (
            f"the level at the reference angle changed by {scan.drift_db:+.1f} dB during the scan, and the patterns "
            "include that; let the equipment warm up, secure the cables, and raise the signal if that angle is weak"
        )
        notes.append(CodedWarning("drift", text))
    scan.warnings, scan.warning_codes = warning_fields(plan.notes + notes).values()
    return scan


def _drift_db(visits: list[Point]) -> float | None:
    """Return the largest change in the total power at the reference, against its first visit."""
    totals = [
        np.sum(np.square(each.responses or 0)) + np.nansum(10 ** (np.array(each.powers_db, np.float64) / 10))
        for each in visits
    ]
    levels_db = decibels([total for total in totals if total > 0])
    return float(max(levels_db[1:] - levels_db[0], key=abs)) if len(levels_db) > 1 else None


def _add_beam_figures(scan: PatternScan, power_db: Reals, plan: Plan) -> list[CodedWarning]:
    """Fill in the scan's prediction, table and coverage, and return what they give cause to warn of."""
    if np.isnan(power_db).all():
        raise BenchError("every reading of the scan was invalid; lower the receiver's gain")
    lobes = [main_lobe(own, scan.az_deg, scan.el_deg) for own in power_db]
    expected_deg = np.array([beam[1:] for beam in plan.beams], np.float64)
    scan.has_stored_beams = plan.codebook is None
    if plan.codebook is not None:
        scan.predicted_db = _predicted_db(scan, power_db, plan)
        predicted = (main_lobe(own, scan.az_deg, scan.el_deg) for own in scan.predicted_db)
        expected_deg = np.array([(lobe.az_deg, lobe.el_deg) for lobe in predicted], np.float64)
    measured_deg = np.array([(lobe.az_deg, lobe.el_deg) for lobe in lobes], np.float64)
    for beam, lobe, errors_deg in zip(plan.beams, lobes, (measured_deg - expected_deg).tolist(), strict=True):
        az_error_deg, el_error_deg = (None if math.isnan(each) else each for each in errors_deg)
        figures = msgspec.structs.asdict(lobe)
        scan.beams.append(
            BeamFigures(**figures, beam=beam.number, az_error_deg=az_error_deg, el_error_deg=el_error_deg)
        )

    best_db = np.fmax.reduce(power_db, axis=0)
    scan.coverage_db = {
        "best": float(np.nanmax(best_db)),
        "mean": float(decibels(np.nanmean(10 ** (best_db / 10)))),
        "p5": float(np.nanpercentile(best_db, 5)),
        "worst": float(np.nanmin(best_db)),
    }
    warnings = []
    if invalid := int(np.isnan(power_db).sum()):
        warnings.append(CodedWarning("invalid_readings", f"{invalid} readings were invalid, and are left blank"))
    if (
        best_db.size > 2
        and np.nanmax(np.fmax.reduce(power_db, axis=(1, 2)) - np.fmin.reduce(power_db, axis=(1, 2))) < 1
    ):
        warnings.append(CodedWarning("flat", "no beam changes with the angle; check that the table really turns"))
    is_main = np.array([lobe.peak_db for lobe in lobes]) > scan.coverage_db["best"] - _MAIN_LOBES_WITHIN_DB
    for index, axis in enumerate(("az", "el")):
        used = is_main & np.isfinite(measured_deg - expected_deg)[:, index]
        angles_deg = measured_deg[used, index], expected_deg[used, index]
        warnings += misalignment(axis, *angles_deg, plan.signs[index], plan.zeros_deg[index], scan.has_stored_beams)
    return warnings


def _predicted_db(scan: PatternScan, power_db: Reals, plan: Plan) -> Reals:
    """Return the patterns on the config's array, at the one level that gives them the measured total power."""
    codebook = decode_codebook(msgspec.json.encode(plan.codebook), "the bench's codebook", plan.array)
    weights = codebook.weights[[beam.number for beam in plan.beams]]
    by_azimuth = [weights @ plan.array.model.response(az_deg, scan.el_deg).conj().T for az_deg in scan.az_deg]
    gain = power(np.stack(by_azimuth, axis=1))
    return decibels(gain * np.nanmean(10 ** (power_db / 10)) / max(gain.mean(), 1e-300))
