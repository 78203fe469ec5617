# The transmitting Sivers kit of a link, which also drives the receiving kit through its daemon. docs/two-ends.md walks
# through it. For real kits, remove `simulation`, and give this daemon a real `receiver`.
board: {type: sivers, module: eder, mode: tx, bridge: {type: serprog, port: /dev/ttyACM0}}
codebook: {method: steering, beams: [16, 1], sector: {az_deg: [-45, 45], el_deg: [-1, 1]}}
rx: {connect: "tcp://127.0.0.1:5580"}
sounding: {strategy: adaptive}
safety: {watchdog_s: 2}   # the transmitter goes off if phasectl is killed
simulation: {emulate: true, snr_db: 25, impairments: {phase_deg: 180}}
