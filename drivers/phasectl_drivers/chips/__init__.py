"""Chip encoders: phase words to SPI frames, with no I/O."""
