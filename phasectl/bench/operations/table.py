"""The table of everything that can be asked of a bench or a daemon. A request that is not in it is refused."""

from typing import Any

import msgspec

from phasectl.bench.requests import Request, explain_invalid
from phasectl.errors import InputError
from phasectl.settings.registry import Registry

REQUESTS = Registry[type[Request]](
    {
        # The operations, which drive the board and are recorded.
        "sweep": "phasectl.bench.operations.sweep:Sweep",
        "track": "phasectl.bench.operations.sweep:Track",
        "measure": "phasectl.bench.operations.measure:MeasureBeams",
        "steer": "phasectl.bench.operations.point:Steer",
        "select": "phasectl.bench.operations.point:Select",
        "mark": "phasectl.bench.operations.point:Mark",
        "calibrate": "phasectl.bench.operations.calibrate:Calibrate",
        "orient": "phasectl.bench.operations.orient:Orient",
        "check": "phasectl.bench.check.checker:Check",
        "plan_scan": "phasectl.bench.operations.scan:PlanScan",
        "scan_point": "phasectl.bench.operations.scan:ScanPoint",
        "plan_sweeps": "phasectl.bench.operations.experiment:PlanSweeps",
        "turn": "phasectl.bench.operations.experiment:Turn",
        # What the bench answers itself.
        "safe": "phasectl.bench.requests:Safe",
        "load_codebook": "phasectl.bench.requests:LoadCodebook",
        "load_calibration": "phasectl.bench.requests:LoadCalibration",
        "get_array": "phasectl.bench.requests:GetArray",
        "status": "phasectl.bench.requests:GetStatus",
        "abort": "phasectl.bench.requests:Abort",
        # What another bench asks of its far end.
        "describe": "phasectl.bench.ends.far.messages:Describe",
        "drive": "phasectl.bench.ends.far.messages:Drive",
        "simulated_fields": "phasectl.bench.ends.far.messages:SimulatedFields",
        # What only a daemon answers.
        "cancel": "phasectl.bench.requests:Cancel",
        "hold": "phasectl.bench.requests:Hold",
        "release": "phasectl.bench.requests:Release",
        "attend": "phasectl.bench.requests:Attend",
        "client_sweep": "phasectl.bench.operations.client_sweep:ClientSweep",
        "client_move": "phasectl.bench.operations.client_sweep:ClientMove",
        "list_runs": "phasectl.bench.requests:ListRuns",
        "get_run": "phasectl.bench.requests:GetRun",
    }
)


def request_class(op: object) -> type[Request]:
    if not isinstance(op, str) or op not in REQUESTS:
        raise InputError(f"op: {op!r:.60} is not a request; use one of {', '.join(REQUESTS)}")
    return REQUESTS[op]


def parse_request(op: str, fields: dict[str, Any]) -> Request:
    """Check a program's own arguments, which may be NumPy's numbers, and return them as a request."""
    kind = request_class(op)
    try:
        plain = msgspec.to_builtins(fields, enc_hook=_plain)
        msgspec.json.encode(plain)  # text that is not Unicode could be neither sent nor stored
        return msgspec.convert(plain, kind)
    except (msgspec.ValidationError, TypeError, UnicodeError) as error:
        raise InputError(f"{op}: {explain_invalid(error)}") from None


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"cannot use a {type(value).__name__} as an argument")
    return value.tolist()
