"""Beams with nulls and low sidelobes, designed for the words and gains that the hardware can really take."""
