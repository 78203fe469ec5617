"""The strategies that `sounding.strategy` can name, and what each needs of the bench."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from phasectl.model.probes import Strategy
from phasectl.settings.registry import Registry
from phasectl_drivers.features import Feature

if TYPE_CHECKING:
    from .context import SweepContext
    from .settings import SoundingSettings

StrategyFunction: TypeAlias = Callable[["SweepContext", "SoundingSettings"], Strategy]

STRATEGIES = Registry[StrategyFunction](
    {
        "exhaustive": "phasectl.sounding.strategies.exhaustive:exhaustive",
        "refine": "phasectl.sounding.strategies.refine:refine",
        "adaptive": "phasectl.sounding.strategies.adaptive:adaptive",
        "halving": "phasectl.sounding.strategies.halving:halving",
        "hierarchical": "phasectl.sounding.strategies.hierarchical:hierarchical",
    }
)

_DECLARED_NEEDS: dict[StrategyFunction, Feature] = {}


def needs(features: Feature) -> Callable[[StrategyFunction], StrategyFunction]:
    """Declare, as a decorator, what a strategy needs. One that does not is taken to need both words and powers."""

    def declare(strategy: StrategyFunction) -> StrategyFunction:
        _DECLARED_NEEDS[strategy] = features
        return strategy

    return declare


def needs_of(name: str) -> Feature:
    return _DECLARED_NEEDS.get(STRATEGIES[name], Feature.WORDS | Feature.POWERS)
