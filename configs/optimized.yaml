# A one-chain array with beams designed together. The first run designs them, in about ten seconds.
array: {columns: 16, rows: 8, rf_chains: 1, phase_bits: 6}
codebook: {method: optimized, beams: 32, objective: rate}
simulation: {snr_db: 5}
