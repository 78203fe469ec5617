"""How often a sweep is wrong without a warning, in labs that differ from phasectl's model of a lab."""
