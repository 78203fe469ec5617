"""A grid of settings with repeats, from its plan to its table and its figure. docs/experiments.md describes it."""
