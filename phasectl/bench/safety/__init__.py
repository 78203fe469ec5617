"""Everything that switches a transmitter off or stops a motor. docs/safety.md says what is promised."""
