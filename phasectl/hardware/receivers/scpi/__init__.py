"""Power meters and analyzers that are asked for each reading in text."""
