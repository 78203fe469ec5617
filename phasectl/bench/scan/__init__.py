"""A pattern scan as its caller runs it: one operation for each angle, on this bench or through a daemon."""
