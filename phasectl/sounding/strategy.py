"""What a strategy of your own imports: the request that it yields, its outcome, and the way to declare itself."""

from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards
from phasectl_drivers.features import Feature

from .context import StrategySpec, declare, needs
from .declarations import Caution, Traits
from .strategies.exhaustive import confirm_among

__all__ = [
    "Caution",
    "Feature",
    "Measure",
    "Outcome",
    "Readings",
    "Strategy",
    "StrategySpec",
    "Towards",
    "Traits",
    "confirm_among",
    "declare",
    "needs",
]
