"""What a search heard, laid out for the page. A live search and a recorded one are drawn alike."""

from collections.abc import Sequence
from typing import Any

from phasectl.link.messages import Message

MOST_PROBES = 8192

type Aim = tuple[int | None, float | None, float | None]
"""A beam's number, azimuth and elevation."""

type Heard = dict[tuple[Aim, Aim | None], float | None]
"""The latest power in dB for each aim of the transmitter and, with two ends, of the receiver."""

type Directions = dict[int, Sequence[float] | None]
"""The azimuth and elevation of each beam of a codebook, where they are known."""

_UNDRAWN_STAGES = ("discard", "lag", "verify", "examine", "survey")
"""These readings are late, or are of beams whose gain cannot be compared with that of the search's."""


def note(heard: Heard, reading: Message, rx: Aim | None) -> None:
    key = ((reading["beam"], reading.get("az_deg"), reading.get("el_deg")), rx)
    if reading["stage"] not in _UNDRAWN_STAGES and (len(heard) < MOST_PROBES or key in heard):
        heard[key] = reading["power_db"]


def sweep_map(heard: Heard, directions: dict[str, Directions], result: Message) -> Message:
    """Return each end's beams and other probes as [number, az, el, power], and the pairs as [tx, rx, power].

    `directions` has those of each end's codebook. Where the search has ended, its `result` has the combined powers.
    """
    ends = {}
    for side, name in enumerate(directions):
        best: dict[Aim, float | None] = {}
        for aims, power_db in heard.items():
            if (aim := aims[side]) is not None:
                best[aim] = max((each for each in (best.get(aim), power_db) if each is not None), default=None)
        # With two ends, the result's powers are only those of the winner's row and column.
        combined = result.get("beam_power_db") if len(directions) == 1 else None
        ends[name] = _map_of_end(best, directions[name], combined or [])
    pairs: list[Any] = [[tx, rx, _rounded(power_db)] for (tx, rx), power_db in heard.items() if rx is not None]
    return {"ends": ends, "pairs": pairs, "truth": result.get("truth"), "is_cut_short": len(heard) >= MOST_PROBES}


def map_of_run(run: Message) -> Message:
    """Do as `sweep_map` does, for a run as it is stored."""
    heard: Heard = {}
    for reading in run["readings"]:
        rx = reading.get("rx")
        note(heard, reading, (rx["beam"], rx["az_deg"], rx["el_deg"]) if rx else None)
    ends = {"tx": run, "rx": run["rx"]} if isinstance(run.get("rx"), dict) else {"tx": run}
    directions: dict[str, Directions] = {
        name: {number: each for number, each in enumerate(end.get("beam_directions_deg") or []) if each}
        for name, end in ends.items()
    }
    return sweep_map(heard, directions, run)


def _map_of_end(best: dict[Aim, float | None], directions: Directions, combined: Sequence[float | None]) -> Message:
    beams: dict[int, list[float | None]] = {
        number: [number, *(direction or (None, None)), None] for number, direction in directions.items()
    }
    probes = []
    for (number, az_deg, el_deg), power_db in best.items():
        if number is not None:
            beams.setdefault(number, [number, az_deg, el_deg, None])[3] = _rounded(power_db)
        elif az_deg is not None:
            probes.append([None, _rounded(az_deg), _rounded(el_deg), _rounded(power_db)])
    for number, power_db in enumerate(combined):
        if power_db is not None:
            beams.setdefault(number, [number, None, None, None])[3] = _rounded(power_db)
    return {"beams": [beams[number] for number in sorted(beams)], "probes": probes}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)
