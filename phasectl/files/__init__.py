"""One reader for each format that people save, and atomic writing."""
