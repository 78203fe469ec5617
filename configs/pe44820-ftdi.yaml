# Sixteen PE44820 at addresses 0 to 15 behind an FT232H, with LE on AD3.
array: {columns: 4, rows: 4, rf_chains: 1, phase_bits: 8, frequency_hz: 2 GHz}
codebook: {method: steering, beams: [5, 4]}
board:
  type: shift_register
  chip: pe44820
  bridge: {type: ftdi, url: "ftdi://ftdi:232h/1"}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
