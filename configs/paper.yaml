# The paper's pattern example, simulated: 64 beams on a 12x6 hybrid array.
array: {columns: 12, rows: 6, rf_chains: 4, phase_bits: 6}
codebook: {method: song, beams: [8, 8]}
sounding: {feedback: index, resound_ratio: 2}
simulation: {snr_db: 0, channel: los}
