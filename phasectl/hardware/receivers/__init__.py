"""The instruments that measure a beam's power."""
