"""A GNU Radio flowgraph that streams samples over ZeroMQ."""
