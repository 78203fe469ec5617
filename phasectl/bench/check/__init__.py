"""The steps of `phasectl check`, each of which tries one part of the bench."""
