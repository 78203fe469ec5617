"""Check a search's result against the air, act on a doubt, and name its cause. docs/trust.md has the method."""
