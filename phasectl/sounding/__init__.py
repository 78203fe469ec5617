"""Strategies: pure procedures that ask for beams and are handed readings."""
