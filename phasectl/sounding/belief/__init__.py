"""What power readings say about a link's paths, and which beam would tell the most next."""
