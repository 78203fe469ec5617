"""An array with its board, its beams and its state. A bench has one such end, or two."""
