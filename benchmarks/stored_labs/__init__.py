"""Searches and tracking among stored beams, in stand-ins for two measured sets. docs/library.md has the results."""
