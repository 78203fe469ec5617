"""Run a real Bench on a stand-in, through a board and a receiver of its own, and score what it latches."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import phasectl

from .sets import rough, router, street

SETS = {
    "router": router,
    "street": street,
    "rough router": lambda seed, users: rough(router(seed, users), seed),
    "rough street": lambda seed, users, **keys: rough(street(seed, users, **keys), seed),
}
UNSEEN_SEED = 13
"""The method was tuned in other rooms than this seed gives."""
ROOMS = 5
"""Each has other hardware, and a Bench of its own, which first has to test its receiver."""


def with_gaps(stand_in, rng):
    """Three readings in ten are missing, and so is all of one beam."""
    library_db = np.where(rng.random(stand_in.library_db.shape) < 0.3, np.nan, stand_in.library_db)
    library_db[:, 20] = np.nan
    return library_db


def with_repeats(library_db, rng):
    """The user has stood still, so only every fourth sweep is new."""
    repeated_db = np.repeat(library_db[::4], 4, axis=0)
    return repeated_db + rng.normal(0, 0.1, repeated_db.shape)


def one_side(stand_in, rng):
    best = stand_in.library_db.argmax(axis=1)
    return stand_in.library_db[best < np.median(best)]


LIBRARIES = {
    "none": lambda stand_in, rng: None,
    "right": lambda stand_in, rng: stand_in.library_db,
    "gaps": with_gaps,
    "repeats": lambda stand_in, rng: with_repeats(stand_in.library_db, rng),
    "12 sweeps": lambda stand_in, rng: rng.permutation(stand_in.library_db)[:12],
    "half the places": one_side,
    "beams renumbered": lambda stand_in, rng: rng.permutation(stand_in.library_db, axis=1),
    "beams reversed": lambda stand_in, rng: stand_in.library_db[:, ::-1],
    "runs": lambda stand_in, rng: "runs",
}


class Score(NamedTuple):
    probes: float
    loss_db: float
    silently_wrong: float
    right_but_warned: float
    longest_wrong: int
    """The most results in a row that were over 3 dB down."""

    def __str__(self):
        return f"{self.probes:.1f} | {self.loss_db:.2f} dB | {self.silently_wrong:.1%} | {self.right_but_warned:.1%}"


class FrontEnd:
    def __init__(self, jitter_db, rng):
        self.beam, self.sweep_db, self.jitter_db, self.rng = 0, None, jitter_db, rng

    def select_beam(self, index):
        self.beam = index

    def power_db(self):
        return self.sweep_db[self.beam] + self.rng.normal(0, self.jitter_db)


def write_sweeps(path, sweeps_db):
    cells = np.argwhere(~np.isnan(sweeps_db))
    Path(path).write_text("sweep,beam,power_db\n" + "".join(f"{s},{b},{sweeps_db[s, b]:.3f}\n" for s, b in cells))
    return str(path)


def play(stand_in, library, rng, operation="sweep", has_directions=True):
    """Return each user's result, and its loss."""
    with tempfile.TemporaryDirectory() as folder:
        codebook = {"method": "stored", "beams": len(stand_in.az_deg)}
        if has_directions:
            rows = "".join(f"{beam},{az_deg:.2f}\n" for beam, az_deg in enumerate(stand_in.az_deg))
            (path := Path(folder, "beams.csv")).write_text("beam,az_deg\n" + rows)
            codebook = {"method": "stored", "directions": path}
        if isinstance(library, np.ndarray):
            library = write_sweeps(Path(folder, "library.csv"), library)
        config = {"codebook": codebook, "sounding": {"strategy": "adaptive", "library": library}}
        front_end, played = FrontEnd(stand_in.jitter_db, rng), []
        with phasectl.Bench(phasectl.load_config(None, config), board=front_end, receiver=front_end.power_db) as bench:
            for front_end.sweep_db in stand_in.users_db:
                result = getattr(bench, operation)()
                played.append((result, front_end.sweep_db.max() - front_end.sweep_db[result.beam]))
    return played


def scored(played):
    loss_db = np.array([loss_db for _, loss_db in played])
    is_wrong, is_warned = loss_db > 3, np.array([bool(result.warnings) for result, _ in played])
    longest = max(map(len, "".join(" x"[int(each)] for each in is_wrong).split()), default=0)
    probes = np.mean([result.probes for result, _ in played])
    return Score(probes, loss_db.mean(), np.mean(is_wrong & ~is_warned), np.mean(~is_wrong & is_warned), longest)


def results(name, library, users, operation="sweep", has_directions=True, seed=0):
    played = []
    for room in range(ROOMS * seed, ROOMS * (seed + 1)):
        rng = np.random.default_rng([room, 3])
        in_order = {"in_order": True} if operation == "track" else {}
        stand_in = SETS[name](room, users // ROOMS, **in_order)
        played += play(stand_in, LIBRARIES[library](stand_in, rng), rng, operation, has_directions)
    return played


def table_row(name, library, users, operation):
    score = scored(results(name, library, users, operation, seed=UNSEEN_SEED))
    return f"| {name} | {library} | {score} |" + (f" {score.longest_wrong} |" if operation == "track" else "")
