"""The plain fields of a run and of its readings, which `read_runs` and the exports share."""

from collections.abc import Iterator, Sequence
from typing import Any

from phasectl.errors import InputError
from phasectl.warning_codes import WarningCode

from .complete import READING_TIMES
from .reader import RX_FIELDS, Run, RunSource, number_in, origin_in_files

RUN_COLUMNS = (
    *("run", "started_utc", "operation", "label", "state", "beam", "az_deg", "el_deg", "power_db"),
    *("strategy", "codebook", "codebook_method", "calibration", "confidence", "shortfall_db", "margin_db"),
    *("probes", "elapsed_s", "utc_s", "simulated", "warning_codes", "warnings", "error", "software"),
)
RX_COLUMNS = tuple(f"rx_{name}" for name in RX_FIELDS)
RX_DIGEST_COLUMNS = ("rx_codebook", "rx_calibration")
TEXT_COLUMNS = {
    *("started_utc", "operation", "label", "state", "strategy", "codebook", "codebook_method", "calibration"),
    *("error", "software", *RX_DIGEST_COLUMNS),
}

READING_COLUMNS = ("stage", "beam", "power_db", "az_deg", "el_deg", "utc_s")
SETTING_COLUMNS = ("words", "baseband", "gain_db", "phase_bits")
RX_SETTING_COLUMNS = tuple(f"rx_{name}" for name in SETTING_COLUMNS)


def runs_for_table(source: RunSource, wanted: Sequence[int], with_words: bool) -> Iterator[Run]:
    """Yield the runs that are named, or else all. A run's readings must be used up before the next is asked for."""
    for run in source.complete_runs(wanted, with_files=False) if with_words else _without_words(source, wanted):
        if "strategy" not in run:  # An older daemon says this only by way of the run's files.
            (with_files,) = source.whole_runs([run["run"]], with_files=True)
            run = origin_in_files(with_files) | run
        yield run


def _without_words(source: RunSource, wanted: Sequence[int]) -> Iterator[Run]:
    done: set[int] = set()
    try:
        for run in source.whole_runs(wanted, with_files=False):
            done.add(run["run"])
            yield _with_times(run)
    except InputError as refusal:
        if "too large to send" not in str(refusal):
            raise
        # Only complete readings come in pages. They are slower, but the size of a run does not matter.
        numbers = wanted or [summary["run"] for summary in source.summaries()]
        yield from source.complete_runs([number for number in numbers if number not in done], with_files=False)


def _with_times(run: Run) -> Run:
    for reading, utc_s in zip(run["readings"], run.get(READING_TIMES, ()), strict=False):
        reading["utc_s"] = utc_s
    return run


def run_fields(run: Run) -> dict[str, Any]:
    """Return every column of a run, for both ends. It is None wherever the run's report has no such single value."""
    flat = with_rx_flat(run)
    fields: dict[str, Any] = {}
    for name in (*RUN_COLUMNS, *RX_COLUMNS, *RX_DIGEST_COLUMNS):
        if name in TEXT_COLUMNS:
            fields[name] = flat[name] if isinstance(flat.get(name), str) else None
        else:
            fields[name] = number_in(flat, name)
    warnings, codes = list(run.get("warnings") or ()), list(run.get("warning_codes") or ())
    # The first release had no codes, and its warnings must not pass for none.
    return fields | {
        "warnings": warnings,
        "warning_codes": codes + [WarningCode.UNCODED.value] * (len(warnings) - len(codes)),
    }


def with_rx_flat(run_or_reading: Run) -> Run:
    """Return the fields with those of the receiving end among them, under names that start with `rx_`."""
    rx = run_or_reading.get("rx")
    if not isinstance(rx, dict):
        return run_or_reading
    return run_or_reading | {f"rx_{name}": value for name, value in rx.items()}


def has_two_ends(run: Run) -> bool:
    return isinstance(run.get("rx"), dict) or run.get("ends") == 2
