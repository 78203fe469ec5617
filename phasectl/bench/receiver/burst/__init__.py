"""Sounding in bursts: the beams change at a fixed dwell while the receiver streams."""
