"""What the bench can be asked to do. `table.py` lists the operations."""
