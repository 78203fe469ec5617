# A simulated front end that holds seven beams of its own. Its patterns are made up, and have gaps as measured ones do.
codebook: {method: stored, directions: stored-beams.csv}
board: {type: simulated}
simulation: {patterns: stored-patterns.csv, snr_db: 10, seed: 1}
