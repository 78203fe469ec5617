"""Readers of the tables that need the model: path lists, and the shifters' rows and states."""
