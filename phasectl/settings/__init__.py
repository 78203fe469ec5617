"""Turns the text of a config into typed settings, and loads a lab's own code."""
