"""Following a moving user with a few probes an update."""
