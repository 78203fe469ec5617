"""The strategies that `sounding.strategy` can name, and what each needs of the bench."""

from collections.abc import Iterator

from phasectl.settings.entry_points import EntryPoints
from phasectl.settings.registry import Registry, import_place
from phasectl_drivers.features import Feature

from .declarations import Requirements

INSTALLED = EntryPoints("phasectl.strategies")

_FOR_ANY_FUNCTION = "phasectl.sounding.own.strategy:own_strategy"


class _Strategies(Registry[object]):
    """Lists our own strategies. A lab's function is a choice too, but none of its code is loaded here."""

    def is_listed(self, name: object) -> bool:
        return super().__contains__(name)

    def __contains__(self, name: object) -> bool:
        return self.is_listed(name) or (isinstance(name, str) and (":" in name or name in INSTALLED))

    def __getitem__(self, name: str) -> object:
        if name in self and not self.is_listed(name):
            return import_place(_FOR_ANY_FUNCTION)
        return super().__getitem__(name)

    def names(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self, *INSTALLED]))


# Each line points to a `StrategySpec`, or to a function that declares nothing. `context.spec_of` reads both.
STRATEGIES = _Strategies(
    {
        "exhaustive": "phasectl.sounding.strategies.exhaustive:exhaustive",
        "refine": "phasectl.sounding.strategies.refine:refine",
        "adaptive": "phasectl.sounding.strategies.adaptive:adaptive",
        "halving": "phasectl.sounding.strategies.halving:halving",
        "hierarchical": "phasectl.sounding.strategies.hierarchical:hierarchical",
    }
)

FOR_ANY_BEAMS = "exhaustive"
"""It searches an end with stored beams in place of a strategy that needs words."""
FOR_TRACKING = "adaptive"
"""It searches both ends of a link for a tracker."""


def is_own(name: str) -> bool:
    """Return whether a strategy's name, which has been found valid, is that of a lab's function."""
    return not STRATEGIES.is_listed(name)


def requirements_of(name: str) -> Requirements:
    declared = STRATEGIES[name]
    return declared if isinstance(declared, Requirements) else Requirements()


def needs_of(name: str) -> Feature:
    return requirements_of(name).needs
