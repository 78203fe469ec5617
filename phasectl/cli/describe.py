"""Results and statuses in words, for a person."""

from phasectl.bench.results import Result, Status, Truth
from phasectl.model.readable import direction_text
from phasectl.shaping.figures import Shaping

_CLOSE_DB = 3.0
_NEIGHBOUR_REACH = 1.6  # in distances to the nearest beam, which takes in the diagonal ones of a grid
_MEANS = {"gains": "through the chips' gains", "chains": "through the chains", "phase": "by phase alone"}


def summary(result: Result) -> str:
    """Return one line, for a command that may print many results."""
    parts = list(result.overview().facts)
    if (truth := result.truth) is not None:
        if truth.az_deg is not None and truth.el_deg is not None:
            parts.append(f"user at {direction_text(truth.az_deg, truth.el_deg)}")
        parts += _short_loss(truth)
    return "; ".join(parts)


def describe_in_full(result: Result) -> str:
    """Return the result, and under it a close runner-up and what the simulation knows."""
    lines = ["; ".join(result.overview().facts)]
    if close_rival := _close_rival(result):
        lines.append(close_rival)
    if result.truth is not None:
        lines.append(_truth(result.truth, result.beam))
    return "\n".join(lines)


def shaping_lines(shaping: Shaping) -> list[str]:
    """Return what a shaped beam is predicted to reach."""

    def level(predicted_db: float, expected_db: float | None) -> str:
        if expected_db is None:
            return f"{predicted_db:.1f} dB"
        return f"{predicted_db:.1f} dB, or about {expected_db:.0f} dB with the calibration's uncertainty"

    lines = [f"shaped {_MEANS.get(shaping.means, shaping.means)}; these levels are predicted, not measured"]
    for null in shaping.nulls:
        lines.append(
            f"  null at {direction_text(null.az_deg, null.el_deg)}: {level(null.depth_db, null.expected_depth_db)}"
        )
    if shaping.sidelobe_db is None:
        lines.append("  highest sidelobe: there is none")
    else:
        asked = "" if shaping.wanted_sidelobe_db is None else f" (asked for {shaping.wanted_sidelobe_db:g})"
        lines.append(f"  highest sidelobe{asked}: {level(shaping.sidelobe_db, shaping.expected_sidelobe_db)}")
    lines.append(f"  gain lost: {shaping.gain_loss_db:z.2f} dB")
    if shaping.gain_db is not None:
        gains_db = [gain_db for chain in shaping.gain_db for gain_db in chain]
        lines[-1] += f", of which {shaping.attenuation_db:z.2f} dB is power that the lowered gains take away"
        lines.append(f"  gains: {min(gains_db):z.1f} to {max(gains_db):z.1f} dB, until the next operation")
    return lines


def status_text(status: Status) -> str:
    overview = status.overview()
    return "\n".join([*overview.facts, *overview.warnings])


def _close_rival(result: Result) -> str | None:
    if result.beam is None or result.runner_up is None or result.margin_db is None or result.margin_db >= _CLOSE_DB:
        return None
    rival, lead = f"runner-up: beam {result.runner_up}", f"only {result.margin_db:.1f} dB weaker"
    direction = result.beam_directions_deg[result.runner_up]
    if direction is None or result.az_deg is None:
        return f"{rival}, {lead}"
    if _are_neighbours(result, result.beam, result.runner_up):
        meaning = "the two are neighbours, so both serve the user's direction"
    else:
        meaning = "it points elsewhere, so suspect a second path, noise, or an array that needs calibrating"
    return f"{rival} at {direction_text(*direction)}, {lead}; {meaning}"


def _are_neighbours(result: Result, one: int, other: int) -> bool:
    if result.grid is not None:
        steps = zip(divmod(one, result.grid[1]), divmod(other, result.grid[1]), strict=True)
        return all(abs(first - second) <= 1 for first, second in steps)
    directions = {beam: complex(*direction) for beam, direction in enumerate(result.beam_directions_deg) if direction}
    nearest = min(abs(direction - directions[one]) for beam, direction in directions.items() if beam != one)
    return abs(directions[other] - directions[one]) <= _NEIGHBOUR_REACH * nearest


def _truth(truth: Truth, latched: int | None) -> str:
    facts = []
    if truth.best_beam is not None and truth.loss_db is not None:
        amount, side = f"{abs(truth.loss_db):.1f} dB", "below" if truth.loss_db >= 0 else "above"
        if truth.best_beam != latched:
            facts.append(f"this beam is {amount} {side} the codebook's best (beam {truth.best_beam})")
        elif abs(truth.loss_db) < 0.05:
            facts.append("this is the codebook's best beam")
        else:
            facts.append(f"this is the codebook's best beam, {amount} {side} its level on a flawless array")
    if truth.loss_to_ideal_db is not None:
        facts.append(f"{'' if facts else 'this beam is '}{truth.loss_to_ideal_db:.1f} dB below an ideal beam")
    if truth.az_deg is None or truth.el_deg is None:
        return f"recording: {', and '.join(facts) or 'this beam was not recorded in this sweep'}"
    where = f"simulation: the user's strongest path is at {direction_text(truth.az_deg, truth.el_deg)}"
    if isinstance(truth.rx_az_deg, float) and isinstance(truth.rx_el_deg, float):
        where += f", and reaches rx from {direction_text(truth.rx_az_deg, truth.rx_el_deg)}"
    return f"{where}\nsimulation: {', and '.join(facts)}" if facts else where


def _short_loss(truth: Truth) -> list[str]:
    if truth.loss_db is not None and truth.loss_db > -0.05:
        return [f"{abs(truth.loss_db):.1f} dB below the codebook's best"]
    return [] if truth.loss_to_ideal_db is None else [f"{truth.loss_to_ideal_db:.1f} dB below an ideal beam"]
