# A Stingray that transmits, behind an SPIDriver: CS selects chips 1 to 4, and output B chips 5 to 8.
# Read docs/boards/adar1000.md first. Run `phasectl safe` before the drain supply comes on.
array: {columns: 8, rows: 4, rf_chains: 1, phase_bits: 7, spacing: [0.5, 0.5], frequency_hz: 10 GHz}
board:
  type: adar1000
  mode: tx
  map: stingray
  phase_sense: lead      # unconfirmed, as are the flips; settle them with phasectl check --az 25 --el 20
  bias: {pa_off_v: -1.9, pa_on_v: -1.1}    # check both against your amplifiers' data sheet
  bridge: {type: spidriver, port: /dev/ttyUSB0}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
safety: {watchdog_s: 2}   # the transmitter goes off if phasectl is killed
simulation: {snr_db: 20}
