# A simulated array with the errors of a real one. Its sweep is poor until it is calibrated:
#   phasectl sweep     -c configs/uncalibrated.yaml
#   phasectl calibrate -c configs/uncalibrated.yaml --az 0 --el 0 -o cal.json
#   phasectl sweep     -c configs/uncalibrated.yaml --calibration cal.json
array: {columns: 8, rows: 8, rf_chains: 2, phase_bits: 6}
codebook: {beams: [6, 4]}
simulation:
  snr_db: 20
  seed: 1
  impairments:
    seed: 7                # the array; simulation.seed then changes only the channels and the noise
    gain_db: 1
    phase_deg: 180         # the whole circle
    chain_gain_db: 0.5
    chain_phase_deg: 180
    state_phase_deg: 3
    element_exponent: 1
    dead: [21]
  blockage: {after: 40, updates: 5, loss_db: 30}   # met by `phasectl track`
