# A 60 GHz array that is no grid: 30 elements on a bent triangular lattice, in three sub-arrays.
array: {positions: lattice.csv, phase_bits: 6, frequency_hz: 60e9}
codebook: {method: steering, sector: {az_deg: [-60, 60], el_deg: [-40, 40]}}
simulation: {snr_db: 15}
