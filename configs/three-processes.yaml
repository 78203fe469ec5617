# The simulated bench as three processes. In three terminals:
#   phasectl sim      -c configs/three-processes.yaml
#   phasectl receiver -c configs/three-processes.yaml
#   phasectl sweep    -c configs/three-processes.yaml
board:
  type: shift_register
  word_bits: 6
  bridge: {type: phasectl, port: "socket://127.0.0.1:5573"}
baseband: {type: zmq, endpoint: "tcp://127.0.0.1:5574"}
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
simulation: {snr_db: 10}
