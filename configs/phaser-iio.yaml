# A stock CN0566 Phaser, run on its own Raspberry Pi. The 14 mm pitch is 0.481 wavelengths at 10.3 GHz.
array: {columns: 8, rows: 1, rf_chains: 1, phase_bits: 7, spacing: [0.481, 0.481], frequency_hz: 10.3 GHz}
codebook: {method: steering, beams: [16, 1]}
board:
  type: iio
  uri: "local:"
  map: phaser
  phase_sense: lead      # unconfirmed; settle it with phasectl check --az 25
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
