"""Fit a codebook to a site's links without memorizing them."""

import numpy as np

from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array, beamwidths_psi, to_psi
from phasectl.model.beam import weights
from phasectl.model.channels import sum_of_paths
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, normalized, power
from phasectl.model.patterns import Coverage, angle_grid, best_gain
from phasectl.readers.links import Links, read_links
from phasectl.warning_codes import WarningCode

from .ascent import Climber
from .designer import Designer, Progress
from .objective import ListedUsers, Objective
from .optimized import beam_count, design_optimized, in_order

MIN_LINKS = 4
_MOST_USERS = 6000
_FEWEST_USERS = 500
_HELD_OUT_SHARE = 0.25
_JITTER_BEAMWIDTHS = 0.12  # This is for 200 links. It narrows with more, as in a kernel density estimate.
_STRAY_SHARE = 0.1
_BATCH_VALUES = 1 << 22


def design_for_site(array: Array, settings: CodebookSettings, paths: str, progress: Progress) -> Codebook:
    count = beam_count(array, settings)
    links = read_links(paths)
    usable = links.in_front()
    if len(usable) < MIN_LINKS:
        raise InputError(
            f"{paths}: {len(usable)} links in front of the array are too few to fit; give {MIN_LINKS} or more"
        )
    rng = np.random.default_rng(0)
    climber = Climber(array, progress)
    shuffled = usable[rng.permutation(len(usable))]
    held = max(1, round(_HELD_OUT_SHARE * len(usable)))

    # A first design is scored on links that it never saw. The one that is kept then learns from them all.
    trial, _ = _fit(_neighbours(array, links, shuffled[held:], rng), settings, count, climber, rng, effort=0.35)
    (words, baseband), unrounded = _fit(
        _neighbours(array, links, usable, rng), settings, count, climber, rng, effort=0.65
    )
    warnings = links.warnings + _uncovered(array, settings, weights(array, words, baseband))
    facts: dict[str, object] = {
        "links": len(usable),
        "held_out_links": held,
        "held_out": _score(array, *trial, links, shuffled[:held])._asdict(),
        "fitted": _score(array, words, baseband, links, usable)._asdict(),
        "columns": links.columns,
        "warnings": [warning.text for warning in warnings],
        "warning_codes": [warning.code for warning in warnings],
    }
    return in_order(array, settings, words, baseband, facts, unrounded)


def _fit(
    channels: Complexes,
    settings: CodebookSettings,
    count: int,
    climber: Climber,
    rng: np.random.Generator,
    effort: float,
) -> tuple[tuple[Integers, Complexes], Complexes]:
    """Return the words and chain weights, and the beams that they were rounded from."""
    users = ListedUsers(channels)
    beams = _seeds(channels, count, rng)
    for sharpness, share in ((3, 0.2), (8, 0.25), (24, 0.3)):
        objective = Objective(users, settings.objective, sharpness)
        beams = climber.climb(objective, beams, effort * share)
    return climber.quantize(objective, beams, effort * 0.25), beams


def _neighbours(array: Array, links: Links, chosen: Integers, rng: np.random.Generator) -> Complexes:
    """Return the channels of users near the chosen links.

    Each is a link with new phases and with its paths shifted a little. A few are shifted much further.
    """
    total = min(_MOST_USERS, max(_FEWEST_USERS, _BATCH_VALUES // array.elements))
    if len(chosen) > total:
        chosen = chosen[rng.choice(len(chosen), total, replace=False)]
    copies = total // len(chosen)
    width = _JITTER_BEAMWIDTHS * (200 / len(chosen)) ** (1 / 6) * beamwidths_psi(array)
    channels = []
    for link in map(links.at, chosen):
        if copies * len(link.az_deg) > 4 * _BATCH_VALUES:
            raise InputError(
                f"codebook.paths: a link has {len(link.az_deg)} paths, past the limit of "
                f"{4 * _BATCH_VALUES // copies} for a site with {len(chosen)} links; keep the strongest"
            )
        spread = np.where(rng.random((copies, 1)) < _STRAY_SHARE, 4, 1)
        shift_h, shift_v = width[:, None, None] * spread * rng.standard_normal((2, copies, 1))
        psi_h, psi_v = to_psi(array, link.az_deg, link.el_deg)
        gains = link.coefficient * (np.abs(link.az_deg) < 90) * np.exp(2j * np.pi * rng.random((copies, len(psi_h))))
        channels.append(sum_of_paths(array, gains, psi_h + shift_h, psi_v + shift_v))
    return normalized(np.concatenate(channels))


def _seeds(channels: Complexes, count: int, rng: np.random.Generator) -> Complexes:
    """Return beams to start from. Each is matched to one user: the one, of a few drawn, that adds most to the rate."""
    seeds = []
    best = np.zeros(len(channels))
    for _ in range(count):
        drawn = channels[rng.integers(len(channels), size=32)]
        with_it = np.maximum(best, power(drawn.conj() @ channels.T))
        choice = np.log1p(channels.shape[1] * with_it).sum(axis=1).argmax()
        seeds.append(drawn[choice])
        best = with_it[choice]
    return np.array(seeds)


def _score(array: Array, words: Integers, baseband: Complexes, links: Links, chosen: Integers) -> Coverage:
    beams = weights(array, words, baseband)
    step = _BATCH_VALUES // max(beams.shape)
    gains = []
    for start in range(0, len(chosen), step):
        channels = np.array([links.at(index).channel(array) for index in chosen[start : start + step]])
        gains.append(power(channels.conj() @ beams.T).max(axis=1) / array.elements)
    return Coverage.of(np.concatenate(gains), array)


def _uncovered(array: Array, settings: CodebookSettings, beams: Complexes) -> list[CodedWarning]:
    az_deg, el_deg = angle_grid(settings.sector)
    holes = best_gain(array, beams, (az_deg, el_deg), in_psi=False) < 1 / array.elements
    if not holes.any():
        return []
    bands = _bands("az", az_deg, holes.mean(axis=1)) + _bands("el", el_deg, holes.mean(axis=0))
    text = (
        f"this site codebook leaves {holes.mean():.1%} of the sector uncovered, with less gain than one element has, "
        f"most of all at {', '.join(bands)} deg; `phasectl codebook plot` draws the coverage"
    )
    return [CodedWarning(WarningCode.UNCOVERED, text)]


def _bands(name: str, angles_deg: Reals, share: Reals) -> list[str]:
    """Name the two widest runs of angles that have at least half as many holes as the worst angle."""
    is_bad = np.concatenate([[0], share >= share.max() / 2, [0]])
    runs = np.flatnonzero(np.diff(is_bad)).reshape(-1, 2).tolist()
    runs.sort(key=lambda run: run[1] - run[0], reverse=True)
    widest = sorted(runs[:2])
    return [f"{name} {angles_deg[first]:.0f} to {angles_deg[last - 1]:.0f}" for first, last in widest]


def _for_site_or_sector(array: Array, settings: CodebookSettings, progress: Progress) -> Codebook:
    if settings.paths:
        return design_for_site(array, settings, settings.paths, progress)
    return design_optimized(array, settings, progress)


OPTIMIZED = Designer(_for_site_or_sector)
