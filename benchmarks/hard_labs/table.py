"""The cells of the table, the floors that each must meet, and their Markdown."""

from collections import Counter
from itertools import groupby
from statistics import fmean, median
from typing import NamedTuple

from .labs import LABS
from .trials import COLUMNS, Outcome, makes_sense, sweep

DOWN_DB = 3
MOST_SILENTLY_WRONG = 0.02
MOST_RIGHT_BUT_WARNED = 0.05  # in a sound lab
MOST_DOWN = 0.08  # after a passing fault
MOST_EXTRA_PROBES = 6  # in the clean lab


class Cell(NamedTuple):
    lab: str
    column: str
    outcomes: list[Outcome]
    unverified: list[Outcome]
    """The same sweeps with `sounding.verify: false`. Only the clean lab has them."""

    @property
    def silently_wrong(self):
        return fmean(outcome.loss_db > DOWN_DB and not outcome.is_warned for outcome in self.outcomes)

    @property
    def down(self):
        return fmean(outcome.loss_db > DOWN_DB for outcome in self.outcomes)

    @property
    def right_but_warned(self):
        return fmean(outcome.loss_db <= DOWN_DB and outcome.is_warned for outcome in self.outcomes)

    @property
    def probes(self):
        return fmean(outcome.probes for outcome in self.outcomes)

    @property
    def extra_probes(self):
        return self.probes - fmean(outcome.probes for outcome in self.unverified)

    @property
    def must_recover(self):
        return LABS[self.lab].is_passing and self.column != "hierarchical"  # It cannot take back a wrong turn.

    def commonest_codes(self):
        counts = Counter(code for outcome in self.outcomes for code in dict.fromkeys(outcome.codes))
        return ", ".join(f"`{code}` {count / len(self.outcomes):.0%}" for code, count in counts.most_common(3))

    def missed_floors(self):
        lab = LABS[self.lab]
        shares = [("silently wrong", self.silently_wrong, MOST_SILENTLY_WRONG)]
        if lab.is_sound:
            shares.append(("right but warned", self.right_but_warned, MOST_RIGHT_BUT_WARNED))
        if self.must_recover:
            shares.append(("down", self.down, MOST_DOWN))
        missed = [f"{share:.1%} {what}, over {most:.0%}" for what, share, most in shares if share > most]
        if self.unverified and self.extra_probes > MOST_EXTRA_PROBES:
            missed.append(f"{self.extra_probes:.1f} extra probes, over {MOST_EXTRA_PROBES}")
        return [f"{self.lab}, {self.column}: {miss}" for miss in missed]


def cell_names(labs, columns):
    return [(lab, column) for lab in labs for column in columns if makes_sense(LABS[lab], COLUMNS[column])]


def measure(lab, column, sweeps, seed=0):
    def outcomes(overrides=None):
        return [sweep(LABS[lab], COLUMNS[column], seed, number, overrides) for number in range(sweeps)]

    try:
        return Cell(lab, column, outcomes(), outcomes({"sounding.verify": False}) if lab == "clean" else [])
    except Exception as error:
        error.add_note(f"This was with --labs {lab} --columns {column} --seed {seed}.")
        raise


def markdown(heads, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows))


def lab_table(cells):
    """Return the heading and the table of one lab's cells."""
    lab = LABS[cells[0].lab]
    heads = ["Column", "Silently wrong", "Down", "Right but warned", "Probes", "Commonest codes"]
    rows = []
    for cell in cells:
        shares = [f"{share:.0%}" for share in (cell.silently_wrong, cell.down, cell.right_but_warned)]
        extra = f" ({cell.extra_probes:+.1f} to verify)" if cell.unverified else ""
        rows.append([cell.column, *shares, f"{cell.probes:.1f}{extra}", cell.commonest_codes()])
    codes = " or ".join(f"`{code}`" for code in lab.causes)
    diagnosis = f"A right diagnosis is {codes}." if codes else "Nothing deserves a warning."
    return f"## {lab.name}: {lab.summary}\n\n{diagnosis}\n\n{markdown(heads, rows)}"


def summary_table(cells):
    """Return a row for each lab, with its worst cell for each floor, and how often a warning named the true cause."""
    heads = ["Lab", "What it has", "Silently wrong", "Right but warned", "Down", "Cause named", "Probes"]
    rows = []
    for name, group in groupby(cells, key=lambda cell: cell.lab):
        lab, own = LABS[name], list(group)
        outcomes = [outcome for cell in own for outcome in cell.outcomes]
        are_named = [bool(set(outcome.codes) & set(lab.causes)) for outcome in outcomes if outcome.is_warned]
        downs = [cell.down for cell in own if cell.must_recover]
        figures = [
            f"{max(cell.silently_wrong for cell in own):.0%}",
            f"{max(cell.right_but_warned for cell in own):.0%}" if lab.is_sound else "",
            f"{max(downs):.0%}" if downs else "",
            f"{fmean(are_named):.0%}" if lab.causes and are_named else "",
            f"{median(outcome.probes for outcome in outcomes):.0f}",
        ]
        rows.append([name, lab.summary, *figures])
    return f"## The worst cell of each lab\n\n{markdown(heads, rows)}"


def time_table(cells):
    times_s = {}
    for cell in cells:
        times_s.setdefault(cell.column, []).extend(outcome.cpu_s for outcome in cell.outcomes)
    rows = [[column, f"{1000 * fmean(own):.0f}"] for column, own in times_s.items()]
    return f"## Time\n\n{markdown(['Column', 'CPU ms for each sweep'], rows)}"
