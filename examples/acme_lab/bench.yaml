array: {columns: 8, rows: 1, rf_chains: 1, phase_bits: 6}
codebook: {method: steering, beams: 8}
board: {type: acme, options: {port: COM4}}
receiver: {type: acme, options: {az_deg: 22}}
