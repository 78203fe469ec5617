"""The order in which an experiment takes its sweeps."""

import random
from collections.abc import Callable, Hashable
from typing import NamedTuple

from .check import Checked


class Step(NamedTuple):
    """One sweep. `order` is its place in the whole experiment."""

    order: int
    checked: Checked
    repeat: int


def order_of(points: list[Checked], repeats: int, shuffle_seed: int | None) -> list[Step]:
    """Visit each position once. There, take each point's repeats in a row, or else shuffled rounds of every point.

    Rounds spread a drift evenly over the points. A simulation has none, so its repeats always stay together.
    """
    rng = random.Random(shuffle_seed)

    def arranged[T](items: list[T]) -> list[T]:
        return items if shuffle_seed is None else rng.sample(items, len(items))

    sweeps: list[tuple[Checked, int]] = []
    for here in arranged(_grouped(points, lambda each: each.point.position)):
        if shuffle_seed is None or all(each.is_simulated for each in here):
            for on_one_bench in arranged(_grouped(here, lambda each: each.bench)):
                sweeps += [(each, repeat) for each in on_one_bench for repeat in range(repeats)]
        else:
            sweeps += [(each, repeat) for repeat in range(repeats) for each in arranged(here)]
    return [Step(order, *sweep) for order, sweep in enumerate(sweeps)]


def _grouped(points: list[Checked], key: Callable[[Checked], Hashable]) -> list[list[Checked]]:
    groups: dict[Hashable, list[Checked]] = {}
    for each in points:
        groups.setdefault(key(each), []).append(each)
    return list(groups.values())
