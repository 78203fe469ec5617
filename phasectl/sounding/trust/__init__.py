"""Whether a winner is real, how sure it is, and what to warn of."""
