"""The one owner of a bench, and the loop that runs every strategy."""
