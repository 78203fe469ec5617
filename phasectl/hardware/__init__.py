"""Everything at the bench except the boards' drivers: wiring, baseband, receivers and the simulation."""
