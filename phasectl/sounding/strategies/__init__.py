"""The searches that `sounding.strategy` can name, and what only they use."""
