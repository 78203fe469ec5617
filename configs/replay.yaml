# Play recorded sweeps as the bench. The sample is simulated: a user walks past 16 beams, with 0.5 dB of jitter.
simulation: {recording: sweeps.csv}
