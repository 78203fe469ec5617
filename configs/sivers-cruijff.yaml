# A Sivers EVK02001 that receives with a codebook of our own, which overwrites its stock beams. It forms no beam until
# it has been calibrated; see docs/boards/sivers.md. To rehearse with no hardware, add --set simulation.emulate=true.
board:
  type: sivers
  module: cruijff
  mode: rx
  iq_order: q_high             # unconfirmed; settle it with phasectl calibrate --orient
  # book_folder: sivers-books  # keeps a copy of the stock beams, so that phasectl can put them back
  bridge: {type: serprog, port: /dev/ttyACM0}
codebook:
  method: steering
  beams: [16, 1]
  sector: {az_deg: [-45, 45], el_deg: [-1, 1]}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 20}
