"""What a finished scan found, and the files that it writes. docs/patterns.md describes the fields."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
lazy from matplotlib.figure import Figure

from phasectl.bench.operations.scan import Plan, Point
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import BenchError, CodedWarning, InputError, warning_fields
from phasectl.files.tables.beam_lists import read_directions
from phasectl.files.text import PathLike, write_atomically
from phasectl.measurement.elements import with_smooth_phase
from phasectl.measurement.lobes import Lobe, main_lobe
from phasectl.measurement.misalignment import Pointing, mirrored_axes, misalignment
from phasectl.model.maths import Complexes, Reals, decibels, power
from phasectl.model.readable import Overview, Readable
from phasectl.model.receiver import ReceiverModel
from phasectl.model.reversal import REVERSALS
from phasectl.model.stored_beams import MAX_BEAM_NUMBER
from phasectl.warning_codes import WarningCode
lazy from phasectl.files.figure import figure_for_program
lazy from phasectl.measurement.plot import pattern_figure

from .route import grid_of

BEAM_COLUMNS = "beam,az_deg,el_deg,power_db"
ELEMENT_COLUMNS = "element,az_deg,el_deg,gain_db,phase_deg"

_MOST_DRIFT_DB = 0.5
_CLEAR_SIGMAS = 4.0
_LEAST_STEPS_A_BEAM = 1.2
_LEAST_MISFIT = 5e-5  # Patterns that fit closer than this all fit alike.
_MAIN_LOBES_WITHIN_DB = 9.0  # of the strongest; a cut may pass through only the sidelobes of the other beams


class BeamFigures(Lobe, kw_only=True):
    """A beam's measured lobe, and how far it points from where it should."""

    beam: int
    az_error_deg: float | None
    el_error_deg: float | None


@dataclass(eq=False, repr=False)
class PatternScan(Readable):
    """`power_db` and `predicted_db` are [beam, azimuth, elevation], and `responses` is by element alike.

    `az_deg` and `el_deg` are the angles that the table usually reached in each column and row. `reached_deg` has those
    of each single point, as [azimuth, elevation, (az, el)].
    """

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
    reached_deg: Reals | None = None

    def overview(self) -> Overview:
        facts = [f"{len(self.beams)} beams" if self.responses is None else f"{len(self.responses)} elements"]
        for axis, angles_deg in (("az", self.az_deg), ("el", self.el_deg)):
            span = f" to {angles_deg[-1]:+.1f} deg at {len(angles_deg)} angles" if len(angles_deg) > 1 else " deg"
            facts.append(f"{axis} {angles_deg[0]:+.1f}{span}")
        if self.drift_db is not None:
            facts.append(f"drift {self.drift_db:+z.2f} dB")
        keys = ["beam", *(key for key in BeamFigures.__struct_fields__ if key != "beam")]
        keys = [key for key in keys if any(getattr(beam, key) is not None for beam in self.beams)]
        return Overview(facts, self.warnings, [keys, *([getattr(beam, key) for key in keys] for beam in self.beams)])

    def save(self, path: PathLike) -> None:
        """Write the powers, or the elements' responses, as CSV. Stored beams' directions go in a file beside it."""
        places = self._places()
        if self.responses is not None:
            gain_db, phase_deg = decibels(power(self.responses)), np.angle(self.responses, deg=True)
            rows = (
                (element, az, el, gain_db[element][at], phase_deg[element][at], *self.chains[element : element + 1])
                for element in range(len(gain_db))
                for az, el, at in places
            )
            _write_csv(path, ELEMENT_COLUMNS + ",chain" * bool(self.chains), rows)
            return
        assert self.power_db is not None
        beams = zip(self.beams, self.power_db, strict=True)
        _write_csv(path, BEAM_COLUMNS, ((each.beam, az, el, own[at]) for each, own in beams for az, el, at in places))
        if self.has_stored_beams:
            self._save_directions(directions_path(path))

    def _places(self) -> list[tuple[float, float, tuple[int, int]]]:
        """Return each point's angles, and its place in the grid. A cut keeps one angle across it, to stay a cut."""
        places: dict[tuple[float, float], tuple[int, int]] = {}
        for column, row in np.ndindex(len(self.az_deg), len(self.el_deg)):
            az, el = float(self.az_deg[column]), float(self.el_deg[row])
            if self.reached_deg is not None:
                az = self.reached_deg[column, row, 0] if len(self.az_deg) > 1 else az
                el = self.reached_deg[column, row, 1] if len(self.el_deg) > 1 else el
            places.setdefault((az, el), (column, row))
        return [(az, el, at) for (az, el), at in places.items()]

    def _save_directions(self, path: Path) -> None:
        """A scan of a few beams, or of a narrower cut, keeps what an earlier one found of the others."""
        rows: dict[float, Sequence[float]] = {}
        if path.exists():
            earlier = read_directions(path, MAX_BEAM_NUMBER + 1, MAX_BEAM_NUMBER)
            rows = {row[0]: row for row in zip(earlier.beam, earlier.az_deg, earlier.el_deg, strict=True)}
        rows |= {row[0]: row for row in self.directions() if not (math.isnan(row[1]) and row[0] in rows)}
        _write_csv(path, "beam,az_deg,el_deg", (rows[beam] for beam in sorted(rows)))

    def plot(self, path: PathLike | None = None) -> Figure:
        """Return a figure of the measured patterns against the predicted ones, and save it if a file is named."""
        if self.power_db is None:
            raise InputError("a scan of the elements has no beam patterns to draw")
        numbers = [each.beam for each in self.beams]
        draw = partial(pattern_figure, numbers, self.az_deg, self.el_deg, self.power_db, self.predicted_db)
        return figure_for_program(draw, path)

    def directions(self) -> list[tuple[int, float, float]]:
        """Return each beam's number and direction, with NaN where the scan holds no whole main lobe of it.

        Along an axis that was not scanned, a beam is taken to lie on the cut.
        """
        directions_deg = _main_directions_deg(list(self.beams))
        for axis, angles_deg in enumerate((self.az_deg, self.el_deg)):
            if len(angles_deg) == 1:
                directions_deg[:, axis] = angles_deg[0]
        directions_deg[np.isnan(directions_deg).any(axis=1)] = np.nan
        return [(each.beam, az, el) for each, (az, el) in zip(self.beams, directions_deg.tolist(), strict=True)]


def directions_path(output: PathLike) -> Path:
    return Path(output).with_name(f"{Path(output).stem}-directions.csv")


def _write_csv(path: PathLike, header: str, rows: Iterable[Sequence[float]]) -> None:
    lines = (",".join("" if math.isnan(cell) else f"{cell:z.7g}" for cell in row) for row in rows)
    write_atomically(path, (f"{line}\n".encode() for part in ([header], lines) for line in part))


def summarize(plan: Plan, route: list[tuple[float, float]], points: list[Point], is_level_steady: bool) -> PatternScan:
    """`points` has every direction of the route, and the first of them again for each visit to the reference."""
    first_at = {point.asked_deg: point for point in reversed(points)}
    az_deg, el_deg, kept, columns, rows, grid_warnings = grid_of([first_at[each] for each in route])
    directions_deg = np.array([point.direction_deg for point in kept])
    drift_db, is_beyond_noise = _drift_db([each for each in points if each.asked_deg == route[0]])
    scan, step_db = PatternScan(az_deg, el_deg, drift_db), 0.0
    scan.reached_deg = np.empty((len(az_deg), len(el_deg), 2))
    scan.reached_deg[columns, rows] = directions_deg
    notes = list({note.code: note for point in reversed(points) for note in point.notes}.values())
    if plan.beams:
        scan.power_db = np.empty((len(plan.beams), len(az_deg), len(el_deg)))
        scan.power_db[:, columns, rows] = np.array([point.powers_db for point in kept], np.float64).T
        notes += _add_beam_figures(scan, scan.power_db, plan)
        strongest = int(np.nansum(10 ** (scan.power_db / 10), axis=(1, 2)).argmax())
        receiver = _receiver_from(scan.power_db[strongest])
        notes += _saturation(scan, strongest, receiver)
        step_db = receiver.step_db
    else:
        gap = [(math.nan, math.nan)] * plan.array.elements
        responses = np.array([point.responses or gap for point in kept]) @ [1, 1j]
        if np.isnan(responses).all():
            raise BenchError(f"no direction could be measured: {notes[0].text}")
        scan.responses = np.empty((plan.array.elements, len(az_deg), len(el_deg)), np.complex128)
        scan.responses[:, columns, rows] = with_smooth_phase(plan.array, responses, directions_deg).T
        scan.chains = plan.array.details.chains
    if is_beyond_noise and not is_level_steady and round(abs(drift_db or 0), 6) > max(_MOST_DRIFT_DB, step_db):
        text = (
            f"the level at the reference angle changed by {scan.drift_db:+.1f} dB during the scan, and the patterns "
            "include that; let the equipment warm up, secure the cables, and raise the signal if that angle is weak"
        )
        if len(plan.beams) == 1 and plan.has_motor:
            text += ". With one beam, a table that has slipped looks the same"
        notes.append(CodedWarning(WarningCode.DRIFT, text))
    scan.warnings, scan.warning_codes = warning_fields(plan.notes + grid_warnings + notes).values()
    return scan


def _drift_db(visits: list[Point]) -> tuple[float | None, bool]:
    """Return the largest change in total power since the first visit, and whether it is beyond noise."""
    amplitudes = [
        np.linalg.norm(each.responses, axis=1) if each.responses else 10 ** (np.array(each.powers_db, np.float64) / 20)
        for each in visits
    ]
    usable = [np.nan_to_num(each) for each in amplitudes if np.nansum(each) > 0]
    if len(usable) < 2:
        return None, False
    first, size = usable[0], float(np.linalg.norm(usable[0]))
    later = max(usable[1:], key=lambda each: abs(math.log(np.linalg.norm(each) / size)))
    ratio = float(np.linalg.norm(later)) / size
    # Drift scales every beam alike, so what is left over shows the noise.
    ratio_error = float(np.linalg.norm(later - ratio * first)) / size / math.sqrt(max(len(first) - 1, 1))
    drift_db = 20 * math.log10(ratio)
    return drift_db, bool(abs(ratio - 1) > _CLEAR_SIGMAS * ratio_error)


def _receiver_from(pattern_db: Reals) -> ReceiverModel:
    """Fit just one beam's pattern, since the peaks of different beams are alike by design."""
    return ReceiverModel.fit(10 ** (pattern_db.reshape(-1, 1) / 10))


def _saturation(scan: PatternScan, place: int, receiver: ReceiverModel) -> list[CodedWarning]:
    """Warn if this beam's top is flat, and was not designed so. A symmetric pattern has ties of its own."""
    assert scan.power_db is not None
    clipped = receiver.count_clipped(10 ** (scan.power_db[place].ravel() / 10))
    if clipped <= 2 or (scan.predicted_db is not None and _receiver_from(scan.predicted_db[place]).ceiling):
        return []
    text = f"beam {scan.beams[place].beam} reads alike at {clipped} angles, as if {receiver.describe_ceiling()}"
    return [CodedWarning(WarningCode.SATURATED, text)]


def _add_beam_figures(scan: PatternScan, power_db: Reals, plan: Plan) -> list[CodedWarning]:
    """Fill in the scan's prediction, table and coverage, and return what they give cause to warn of."""
    if np.isnan(power_db).all():
        raise BenchError("every reading of the scan was invalid; lower the receiver's gain")
    lobes = [main_lobe(own, scan.az_deg, scan.el_deg) for own in power_db]
    measured_deg = _main_directions_deg(lobes)
    expected_deg = np.array([beam[1:] for beam in plan.beams], np.float64)
    scan.has_stored_beams = plan.codebook is None
    if plan.codebook is not None:
        scan.predicted_db, expected_deg = _prediction(scan, power_db, plan)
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
    warnings = _scan_warnings(scan, power_db)
    pointings = {}
    for index, (axis, angles_deg) in enumerate({"az": scan.az_deg, "el": scan.el_deg}.items()):
        widths_deg = np.array([getattr(lobe, f"{axis}_beamwidth_deg") for lobe in lobes], np.float64)
        is_main = np.isfinite(measured_deg[:, index])
        if not is_main.any():
            continue
        width_deg = float(np.median(widths_deg[is_main]))
        # Noise can make a weak lobe look narrow, so the steps are judged by the strongest.
        strongest = max(np.flatnonzero(is_main), key=lambda place: lobes[place].peak_db)
        if widths_deg[strongest] < _LEAST_STEPS_A_BEAM * np.median(np.diff(angles_deg)):
            text = f"the steps in {axis} are as wide as the beams, so the table is unreliable; halve them"
            warnings.append(CodedWarning(WarningCode.COARSE_SCAN, text))
            continue
        used = is_main & np.isfinite(expected_deg[:, index])
        if used.any():
            pointings[index] = Pointing(measured_deg[used, index], expected_deg[used, index], width_deg)
    array = None if scan.has_stored_beams else plan.array
    return warnings + misalignment(pointings, array, plan.signs, plan.zeros_deg, plan.sense_key)


def _scan_warnings(scan: PatternScan, power_db: Reals) -> list[CodedWarning]:
    warnings = []
    if invalid := int(np.isnan(power_db).sum()):
        warnings.append(
            CodedWarning(WarningCode.INVALID_READINGS, f"{invalid} readings were invalid, and are left blank")
        )
    ranges_db = np.fmax.reduce(power_db, axis=(1, 2)) - np.fmin.reduce(power_db, axis=(1, 2))
    if power_db[0].size > 2 and np.nanmax(ranges_db) < 1:
        warnings.append(
            CodedWarning(WarningCode.FLAT, "no beam changes with the angle; check that the table really turns")
        )
    unaimed = [str(beam) for beam, az_deg, _ in scan.directions() if math.isnan(az_deg)]
    if scan.has_stored_beams and unaimed:
        text = f"the scan holds no whole main lobe of beams {', '.join(unaimed):.200}, so it gives them no direction"
        warnings.append(CodedWarning(WarningCode.NO_DIRECTION, text))
    return warnings


def _main_directions_deg(lobes: list[Lobe]) -> Reals:
    """Return each lobe's azimuth and elevation, with NaN for one so weak that it is probably a sidelobe."""
    directions_deg = np.array([(lobe.az_deg, lobe.el_deg) for lobe in lobes], np.float64)
    peaks_db = np.array([lobe.peak_db for lobe in lobes])
    directions_deg[peaks_db < peaks_db.max() - _MAIN_LOBES_WITHIN_DB] = np.nan
    return directions_deg


def _prediction(scan: PatternScan, power_db: Reals, plan: Plan) -> tuple[Reals, Reals]:
    """Return the patterns on the config's array, at the measured total power, and the direction of each."""
    codebook = decode_codebook(msgspec.json.encode(plan.codebook), "the bench's codebook", plan.array)
    weights = codebook.weights[[beam.number for beam in plan.beams]]
    measured = np.nan_to_num(10 ** (power_db / 20))

    def amplitudes(wrong_axes: tuple[bool, bool]) -> Reals:
        """The model's elements have no back, so it would give each beam a twin behind the array."""
        signs = np.where(wrong_axes, -1, 1)
        response, el_deg = plan.array.model.response, signs[1] * scan.el_deg
        by_azimuth = [(abs(az) <= 90) * weights @ response(signs[0] * az, el_deg).conj().T for az in scan.az_deg]
        return np.asarray(np.abs(np.stack(by_azimuth, axis=1)) + 1e-6)

    def misfit(predicted: Reals) -> float:
        return float(1 - np.sum(predicted * measured) / (np.linalg.norm(predicted) * np.linalg.norm(measured)))

    as_built = {wrong_axes: amplitudes(wrong_axes) for wrong_axes in {each.wrong_axes for each in REVERSALS}}
    # A one-sided scan of a mirrored array holds other beams' main lobes than the config predicts.
    axes = mirrored_axes({each: misfit(as_built[each.wrong_axes]) + _LEAST_MISFIT for each in REVERSALS})
    wrong_axes = (0 in axes, 1 in axes)
    lobes = [main_lobe(2 * decibels(own), scan.az_deg, scan.el_deg) for own in as_built[wrong_axes]]
    expected_deg = _main_directions_deg(lobes) * np.where(wrong_axes, -1, 1)
    gain = as_built[False, False] ** 2
    return decibels(gain * np.mean(measured**2) / gain.mean()), expected_deg
