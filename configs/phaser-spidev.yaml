# A Phaser whose ADAR1000s are not claimed by the kernel driver, with a taper.
array: {columns: 8, rows: 1, rf_chains: 1, phase_bits: 7, spacing: [0.481, 0.481], frequency_hz: 10.3 GHz}
codebook: {method: steering, beams: [16, 1]}
board:
  type: adar1000
  map: phaser
  phase_sense: lead      # unconfirmed; settle it with phasectl check --az 25
  gain_db: [-6, -3, -1, 0, 0, -1, -3, -6]
  bridge: {type: spidev, devices: [/dev/spidev0.0, /dev/spidev0.1]}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
