"""Drivers for each kind of chip. All but `iio` only turn phase words into SPI frames, and send nothing."""
