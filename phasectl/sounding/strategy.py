"""What a strategy of your own imports: the request that it yields, its outcome, and the way to say what it needs."""

from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards
from phasectl_drivers.features import Feature

from .registry import needs
from .strategies.exhaustive import confirm_among

__all__ = ["Feature", "Measure", "Outcome", "Readings", "Strategy", "Towards", "confirm_among", "needs"]
