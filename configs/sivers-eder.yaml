# A Sivers EVK06002 or EVK06003 that transmits with its stock beams. Bring it up with Sivers' software first, as
# docs/boards/sivers.md describes. To rehearse with no hardware, add --set simulation.emulate=true.
board:
  type: sivers
  module: eder
  mode: tx
  bridge: {type: serprog, port: /dev/ttyACM0}
codebook:
  method: stored
  directions: sivers-eder-beams.csv              # the BFM06010's; confirm them with phasectl check --az 25
  sector: {az_deg: [-45, 45], el_deg: [-1, 1]}   # where a simulated receiver is placed
receiver: {type: zmq, endpoint: "tcp://127.0.0.1:5571"}
safety: {watchdog_s: 2}   # the transmitter goes off if phasectl is killed
simulation: {snr_db: 20}
