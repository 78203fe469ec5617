# A phasectl bench. As it stands everything is simulated: try `phasectl sweep -c bench.yaml`.
# Any key can be overridden for one run: --set simulation.snr_db=20
# Relative paths are relative to this file.

array:
  columns: 16            # azimuth rises towards higher columns
  rows: 8                # elevation rises towards higher rows
  rf_chains: 4           # 1 for an analog array; more need a baseband sink
  phase_bits: 6
  spacing: [0.5, 0.5]    # horizontal, vertical, in wavelengths; or spacing_mm: [5.35, 5.35]
  frequency_hz: 28e9

codebook:
  method: song           # the paper's; optimized is better and takes seconds; also steering and dft
  # beams: [8, 4]        # across, up; the default has 1 along an axis with one element
  guard_band: 0          # widen each beam by this fraction of its cell on each side
  # file: beams.json     # use a stored codebook instead

board:
  type: simulated
  # type: shift_register # or adar1000, iio
  # chip: maps010164     # or describe your own, with word_bits and more
  # phase_sense: lag     # lead, if a higher word advances the phase
  # bridge: {type: phasectl, port: /dev/ttyACM0}

receiver:
  type: simulated
  # type: zmq            # or gnuradio, scpi, python
  # endpoint: tcp://127.0.0.1:5571
  # timeout_s: 1

sounding:
  strategy: exhaustive   # refine ends on a full-gain beam; also halving and hierarchical
  feedback: power        # index: the receiver keeps its readings and names the winner
  resound_ratio: 2       # sound again when best / second best is under this; 1 never does
  settle_s: 0            # wait between latching a beam and measuring it
  confirm: 1             # readings of the winner; use 6 or more if the source sends in bursts

# calibration: {file: cal.json}   # from `phasectl calibrate`; a real array needs one
# runs: {file: runs.sqlite}       # record every run

simulation:
  seed: 3                # another seed puts the user elsewhere
  snr_db: 20             # for one element; the array's gain comes on top. The paper uses 0.
  channel: los           # los, nlos, fixed (with az_deg and el_deg) or paths (with paths: links.csv)
