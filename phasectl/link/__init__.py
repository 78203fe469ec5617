"""JSON requests and replies over ZeroMQ."""
