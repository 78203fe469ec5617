"""The methods that design a codebook."""
