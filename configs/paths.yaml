# A one-chain array against a list of paths: phasectl sweep -c configs/paths.yaml --repeat 3
array: {columns: 8, rows: 4, rf_chains: 1, phase_bits: 4}
codebook: {beams: [8, 4]}
simulation: {snr_db: 15, channel: paths, paths: links.csv}
