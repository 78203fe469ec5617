"""Drivers for the adapters that carry SPI frames from the computer to the chips."""
