"""A receiving end that another daemon owns: the messages, this bench's side of them, and that daemon's."""
