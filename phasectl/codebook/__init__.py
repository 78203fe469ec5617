"""The codebook engine."""
