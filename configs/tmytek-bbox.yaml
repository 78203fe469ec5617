# A 28 GHz TMYTEK BBox One that transmits through its 4x4 antenna. Read docs/boards/tmytek.md first.
array: {columns: 4, rows: 4, rf_chains: 1, phase_bits: 6, spacing_mm: 5, frequency_hz: 28 GHz}
codebook: {method: steering, beams: [6, 6], sector: {az_deg: [-45, 45], el_deg: [-45, 45]}}
board:
  type: tmytek
  serial: D2252E058-28   # yours is on the unit's label
  model: bbox_one
  mode: tx
  phase_sense: lag       # unconfirmed, as are the flips; settle them with phasectl check --az 30 --el -20
  # folder: tlkcore      # holds files/D2252E058-28_28GHz.csv; the default is the current folder
  # python: tlk-venv/bin/python # has tlkcore; the default is the first of python3.12 to python3.8 that does
  # address: 192.168.100.111    # spares the network a scan
  # map: tmytek-rows.csv        # if each of the unit's boards feeds a row, and not a column
  # ud_box: {serial: UD-BD22070020-24, if_hz: 4 GHz}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
safety: {watchdog_s: 2}   # the transmitter goes off if phasectl is killed
simulation: {snr_db: 20}
