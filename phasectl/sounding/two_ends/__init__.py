"""Alignment with an array at each end of the link. It runs the ordinary strategies, on pairs or on each end in turn."""
