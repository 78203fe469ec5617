"""What a strategy of your own imports: the request that it yields, and the outcome that it returns."""

from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards

__all__ = ["Measure", "Outcome", "Readings", "Strategy", "Towards"]
