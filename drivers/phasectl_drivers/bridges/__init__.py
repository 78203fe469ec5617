"""Bridges: each carries the SPI frames of any chip."""
