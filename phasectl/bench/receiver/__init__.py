"""Taking readings: the link to the receiver, the two ways of sampling beams, and the allowance for lag."""
