"""Search numbered beams by earlier sweeps of them. docs/library.md explains the method."""
