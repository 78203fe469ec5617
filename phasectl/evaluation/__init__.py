"""Scores of codebooks under the sounding rule, and the paper's results made again."""
