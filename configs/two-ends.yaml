# A simulated link with an array at each end. docs/two-ends.md describes it.
array: {columns: 16, rows: 8, rf_chains: 1}
rx:
  array: {columns: 4, rows: 4, rf_chains: 1}
  codebook: {method: steering, beams: [4, 4]}
  board: {type: simulated}
sounding: {strategy: adaptive}
simulation: {snr_db: 5}
