"""Measure an array's errors from power readings, and correct beams for them."""
