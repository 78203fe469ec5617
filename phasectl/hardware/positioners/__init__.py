"""Turntables and rotators, which turn the array so that it sees the receiver from each direction."""
