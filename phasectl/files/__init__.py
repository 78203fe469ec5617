"""Readers for the file formats that people save, and a way to write files atomically."""
