"""The strategies that `sounding.strategy` can name, and what each needs of the bench."""

from phasectl.settings.registry import Registry
from phasectl_drivers.features import Feature

from .declarations import Requirements

# Each line points to a `StrategySpec`, or to a function that declares nothing. `context.spec_of` reads both.
STRATEGIES = Registry[object](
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


def requirements_of(name: str) -> Requirements:
    declared = STRATEGIES[name]
    return declared if isinstance(declared, Requirements) else Requirements()


def needs_of(name: str) -> Feature:
    return requirements_of(name).needs
