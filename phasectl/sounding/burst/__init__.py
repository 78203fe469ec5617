"""The arithmetic of a burst: the order of its beams, and where each one lies in the receiver's stream."""
