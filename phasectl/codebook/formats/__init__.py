"""The files that a codebook is stored in, exported to and imported from."""
