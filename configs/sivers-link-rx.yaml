# The receiving Sivers kit of the link in sivers-link-tx.yaml. For a real kit, remove `simulation`.
board: {type: sivers, module: eder, mode: rx, bridge: {type: serprog, port: /dev/ttyACM1}}
codebook: {method: steering, beams: [16, 1], sector: {az_deg: [-45, 45], el_deg: [-1, 1]}}
daemon: {bind: "tcp://127.0.0.1:5580"}
runs: {file: sivers-link-rx.sqlite}
simulation: {emulate: true, seed: 1, impairments: {phase_deg: 180}}
