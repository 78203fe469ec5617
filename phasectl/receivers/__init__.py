"""Things that measure power, and the service that puts one behind the receiver protocol."""
