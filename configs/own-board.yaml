# A lab's own array on two boards, each behind an Arduino with the firmware in drivers/firmware.
# Each shifter takes a byte: two unused bits, then six phase bits, least significant first.
array: {columns: 4, rows: 2, rf_chains: 1, phase_bits: 6}
codebook: {beams: [4, 2]}
board:
  type: shift_register
  word_bits: 6
  bit_order: lsb_first
  pad_before_bits: 2
  latch: pulse
  map: own-board-map.csv
  bridge:
    - {type: phasectl, usb_serial: A50285BI}
    - {type: phasectl, usb_serial: A50285BJ}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
