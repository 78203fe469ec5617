"""One sweep in one lab, through phasectl's public API, judged by what the boards were left holding."""

import contextlib
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import phasectl
from phasectl.sounding.strategies.beam_tree import beam_tree
from virtual_time import VirtualClock

from .baseband import baseband_of
from .physics import Link, Panel, StoredBeams, level_db

PEAK_DBM = -40


class Column(NamedTuple):
    strategy: str
    is_stored: bool = False
    has_two_ends: bool = False


COLUMNS = {
    **{name: Column(name) for name in ("exhaustive", "halving", "hierarchical", "refine", "adaptive")},
    **{f"stored-{name}": Column(name, is_stored=True) for name in ("exhaustive", "adaptive")},
    **{f"two-ends-{name}": Column(name, has_two_ends=True) for name in ("exhaustive", "adaptive")},
}

RX_END = {
    "array": {"columns": 4, "rows": 4, "rf_chains": 1, "phase_bits": 6},
    "codebook": {"method": "steering", "beams": [4, 2], "sector": {"az_deg": [-60, 60], "el_deg": [-30, 30]}},
    "board": {"type": "simulated"},  # The Bench is handed our own board in its place.
}


class Outcome(NamedTuple):
    loss_db: float
    is_warned: bool
    codes: tuple[str, ...]
    probes: int
    cpu_s: float


def makes_sense(lab, column):
    if not column.is_stored:
        return True
    # Stored beams are judged only against the best of them, and cannot know of a user outside their sector.
    # They also have no codebook that phasectl designs, and no chain weights.
    return not (lab.is_outside or lab.has_default_codebook or lab.needs_words)


def is_judged_by_best_words(lab, column):
    if column.is_stored:
        return False
    return column.strategy in ("refine", "adaptive") or lab.is_outside or lab.is_broken


def describe(lab, column):
    """Return the config of a user who knows of no fault."""
    (columns, rows), (az_deg, el_deg) = lab.elements, lab.sector_deg
    config = {
        "array": {"columns": columns, "rows": rows, "rf_chains": lab.chains, "phase_bits": lab.bits},
        "sounding.strategy": column.strategy,
    }
    if not lab.has_default_codebook:
        sector = {"az_deg": [-az_deg, az_deg], "el_deg": [-el_deg, el_deg]}
        config["codebook"] = {"method": "steering", "beams": list(lab.beams), "sector": sector}
    if column.has_two_ends:
        config["rx"] = RX_END
    return config


def store_beams(lab, path):
    """Return the words of a maker's table of beams, evenly spaced in sine, and write their directions to a file."""
    az_deg, el_deg = (
        np.degrees(np.arcsin(np.sin(np.radians(reach_deg)) * ((2 * np.arange(count) + 1) / count - 1)))
        for reach_deg, count in zip(lab.sector_deg, lab.beams, strict=True)
    )
    directions = [(az, el) for az in az_deg for el in el_deg]
    path.write_text("beam,az_deg,el_deg\n" + "".join(f"{n},{az},{el}\n" for n, (az, el) in enumerate(directions)))
    as_designed = Panel(*lab.elements, lab.bits)
    return np.array([[as_designed.words_towards(*direction)] for direction in directions])


def codebook_excitations(panel, codebook):
    return panel.excitation(codebook.words, codebook.baseband)


def rx_excitations(panel):
    if panel.size == 1:
        return panel.latched()[None]
    with phasectl.Bench(phasectl.load_config(overrides=RX_END)) as bench:
        return codebook_excitations(panel, bench.codebook)


_beam_trees = {}


def shared_beam_tree(codebook):
    if codebook.digest not in _beam_trees:
        _beam_trees[codebook.digest] = beam_tree(codebook)
    return _beam_trees[codebook.digest]


@contextlib.contextmanager
def without_waiting():
    """Give each Bench a virtual clock, and design the wide beams of `hierarchical` once for each codebook.

    That design takes far longer than a sweep. Sharing one Bench would spare it too, but a Bench remembers what
    it has learnt of its receiver, and every sweep here is meant to be a first one.
    """
    with pytest.MonkeyPatch.context() as patch:
        VirtualClock().hand_to_every_bench(patch)
        patch.setattr("phasectl.sounding.strategies.hierarchical.beam_tree", shared_beam_tree)
        yield


def sweep(lab, column, seed, number, overrides=None):
    """Sweep once on a new Bench. The seed and the sweep's number fix the room and the faults, in every column alike."""
    started_s = time.process_time()
    rng = np.random.default_rng([seed, zlib.crc32(lab.name.encode()), number])
    tx = Panel(*lab.elements, lab.bits, chains=lab.chains)
    rx = Panel(4, 4) if column.has_two_ends else Panel(1, 1)
    lab.flaw(tx, rng)
    link = Link(tx, rx, lab.room(rng))
    receiver = lab.receiver(rng)
    config, boards = describe(lab, column) | (overrides or {}), {"board": tx}

    with without_waiting(), contextlib.ExitStack() as stack:
        if column.has_two_ends:
            boards["rx_board"] = rx
        if lab.chains > 1:
            config["baseband"] = stack.enter_context(baseband_of(tx))
        if column.is_stored:
            directions = Path(stack.enter_context(tempfile.TemporaryDirectory()), "beams.csv")
            stored_words = store_beams(lab, directions)
            boards["board"] = StoredBeams(tx, stored_words)
            config["codebook"] = {"method": "stored", "directions": str(directions)}
            del config["array"]

        def read_dbm():
            return PEAK_DBM + receiver.read_db(link.field())

        bench = stack.enter_context(phasectl.Bench(phasectl.load_config(overrides=config), receiver=read_dbm, **boards))
        result = bench.sweep()
        if is_judged_by_best_words(lab, column):
            best_db = 0
        else:
            beams = tx.excitation(stored_words) if column.is_stored else codebook_excitations(tx, bench.codebook)
            best_db = link.best_pair_db(beams, rx_excitations(rx))

    loss_db, codes = best_db - level_db(link.field()), tuple(result.warning_codes or ())
    return Outcome(loss_db, bool(result.warnings), codes, receiver.readings, time.process_time() - started_s)
