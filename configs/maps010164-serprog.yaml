# Eight MAPS-010164 in a daisy chain behind a Pico with serprog firmware; LE is wired to the chip select.
# Try it with no hardware: phasectl sweep -c configs/maps010164-serprog.yaml --set simulation.emulate=true
array: {columns: 8, rows: 1, rf_chains: 1, phase_bits: 6, frequency_hz: 3 GHz}
board:
  type: shift_register
  chip: maps010164
  phase_sense: lag       # confirm it: phasectl check --az 25
  bridge: {type: serprog, port: /dev/ttyACM0}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
