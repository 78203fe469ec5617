"""The simulated bench. It models what lies beyond the driver, and is handed only bytes."""
