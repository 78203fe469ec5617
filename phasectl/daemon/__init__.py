"""One owner of the bench, served over ZeroMQ."""
